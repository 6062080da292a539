"""*EQUATION, *SPRING and *MPC."""

from collections.abc import Iterator

import numpy as np

from ddmprgp.case.decks.equations import Equations, Terms
from ddmprgp.case.decks.frames import Orientations
from ddmprgp.case.decks.freedoms import PER_NODE
from ddmprgp.case.decks.source import Line, Source, lines_of, parameter
from ddmprgp.case.decks.survey import squeezed
from subdomains.arrays import Floats, Ints, offsets_of, ranges, unit
from subdomains.mesh.formats.abaqus.cards import Card

_MOST_TERMS = 10**9


def add_equations(source: Source, equations: Equations, has_unsorted_sets: bool) -> None:
    """A term may name a set. It then stands for an equation for each of its nodes in turn."""
    cards = source.cards("EQUATION")
    given = [terms for card in cards for terms in _equations_of(card)]
    if not given:
        return
    words = [term for terms in given for term in terms]
    which, rows = source.spread("node", words)
    of_word = np.arange(len(given)).repeat([len(terms) for terms in given])
    sizes, counts = np.bincount(which, minlength=len(words)), np.zeros(len(given), np.int64)
    np.maximum.at(counts, of_word, sizes)
    for line, _ in (words[i] for i in np.flatnonzero((sizes != 1) & (sizes != counts[of_word]))):
        raise line.place.error("the sets of an *EQUATION need the same number of nodes, or one.")
    for index in np.flatnonzero(np.bincount(of_word, sizes > 1) > 1)[: int(has_unsorted_sets)]:
        source.lacks.add(given[index][0][0].place, "*EQUATION between UNSORTED sets")
    freedoms = np.array([line.whole(at + 1, "a freedom", PER_NODE) - 1 for line, at in words])
    vectors = np.eye(3)[freedoms % 3] * np.array([[line.real(at + 2)] for line, at in words])
    word = np.arange(len(words)).repeat(counts[of_word])
    member = ranges(0 * sizes, counts[of_word])
    nodes = rows[offsets_of(sizes)[word] + member * (sizes[word] > 1)]
    numbers = offsets_of(counts)[of_word[word]] + member
    terms = Terms(numbers, nodes, vectors[word], freedoms[word] // 3, is_local=True)
    equations.add(cards[0], int(counts.sum()), terms)


def _equations_of(card: Card) -> Iterator[list[tuple[Line, int]]]:
    """Where each term of each starts."""
    lines = lines_of(card)
    for head in lines:
        count, terms = head.whole(0, "a number of terms", _MOST_TERMS), list[tuple[Line, int]]()
        while len(terms) < count and (line := next(lines, None)):
            terms += [(line, at) for at in range(0, len(line.words), 3)]
        if len(terms) != count or len(head.words) > 1:
            raise head.place.error(f"this equation needs {count} terms, on the lines below.")
        yield terms


def add_springs(source: Source, equations: Equations) -> None:
    scope, orientations = source.scope, Orientations(source)
    is_given = np.zeros(scope.offsets[-1], bool)
    for card in source.cards("SPRING"):
        cells, lines = source.rows("element", parameter(card, "ELSET")), list(lines_of(card))
        is_given[cells] = True
        for block, _, own in scope.by_block(cells):
            name, nodes = block.type.name, block.nodes[own]
            if not name.startswith("SPRING"):
                raise card.place.error(f"element {block.labels[own[0]]} is no spring.")
            values = {line.real(0) for line in lines[name != "SPRINGA" :]}
            if len(values) > 1:
                source.lacks.add(card.place, "*SPRING that changes with the temperature")
            if not values or min(values) < 0:
                raise card.place.error("*SPRING needs a line with a stiffness of 0 or more.")
            if max(values) > 0:
                ends = _spring_ends(source, equations, orientations, lines[0], name, nodes)
                equations.add(card, len(nodes), *ends, compliances=1 / max(values))
    for block, first in zip(scope.blocks, scope.offsets, strict=False):
        lacking = block.labels[~is_given[first:][: len(block.labels)]]
        if block.type.name.startswith("SPRING") and len(lacking) and not source.lacks:
            raise source.steps[0].head.place.error(f"element {lacking[0]} has no *SPRING above.")


def _spring_ends(
    source: Source,
    equations: Equations,
    orientations: Orientations,
    line: Line,
    name: str,
    nodes: Ints,
) -> list[Terms]:
    numbers, points = np.arange(len(nodes)), source.scope.points
    if name == "SPRINGA":
        along = _directions(equations, line, points[nodes[:, 1]] - points[nodes[:, 0]])
        return [Terms(numbers, nodes[:, 1], along), Terms(numbers, nodes[:, 0], -along)]
    frame, ends = orientations.of(line.card), []
    for end, rows in enumerate(nodes.T):
        turns, axis = divmod(line.whole(end, "a freedom", PER_NODE) - 1, 3)
        axes = frame.axes_at(points[rows]) if frame else np.eye(3)
        ends.append(Terms(numbers, rows, (1 - 2 * end) * axes[..., axis, :], bool(turns)))
    return ends


def _directions(equations: Equations, line: Line, arms: Floats) -> Floats:
    length = float(np.linalg.norm(arms, axis=-1).min(initial=np.inf))
    if length == 0:
        raise line.place.error("two of its nodes coincide, and so give it no direction.")
    equations.shortest_link = min(equations.shortest_link, length)
    return unit(arms)


def add_mpcs(source: Source, equations: Equations) -> None:
    """Each as it acts on small displacements."""
    for card in source.cards("MPC"):
        for line, words in _mpcs_of(card):
            kind = squeezed(line.word(0))
            if kind not in ("BEAM", "LINK", "PIN", "TIE", "PLANE", "STRAIGHT", "MEANROT") or (
                kind == "BEAM" and source.instances  # in Abaqus, that carries rotations too
            ):
                source.lacks.add(line.place, f"*MPC of the kind {kind[:20]}")
                continue
            rows = source.spread("node", words)[1]
            if kind == "MEANROT":
                _mean_rotation(source, equations, line, rows)
            elif kind in ("PLANE", "STRAIGHT"):
                _flat(source, equations, line, rows, 3 if kind == "PLANE" else 2)
            elif len(rows) != 2:
                raise line.place.error(f"*MPC of the kind {kind} takes two nodes.")
            else:
                arm = np.diff(source.scope.points[rows], axis=0)
                ways = np.eye(3) if kind in ("PIN", "TIE") else _directions(equations, line, arm)
                both = Terms(np.arange(len(ways)), rows[:, None], np.stack([ways, -ways]))
                equations.add(card, len(ways), both)


def _mpcs_of(card: Card) -> list[tuple[Line, list[tuple[Line, int]]]]:
    """A line that starts with a number goes on with the one above."""
    found: list[tuple[Line, list[tuple[Line, int]]]] = []
    for line in lines_of(card):
        starts = not found or not line.word(0).isdigit()
        if starts:
            found.append((line, []))
        found[-1][1].extend(
            (line, at) for at in range(starts, len(line.words)) if line.word(at).strip("0")
        )
    return found


def _flat(source: Source, equations: Equations, line: Line, rows: Ints, leaders: int) -> None:
    """The nodes stay in the plane or on the line of some that lie far apart."""
    arms = source.scope.points[rows] - source.scope.points[rows[:1]]
    left, chosen = arms, [0]
    for _ in range(leaders - 1) if len(rows) >= leaders else ():
        chosen.append(int(np.linalg.norm(left, axis=1).argmax()))
        left = left - np.outer(left @ unit(left[chosen[-1]]), unit(left[chosen[-1]]))
    if len(chosen) < leaders or np.linalg.matrix_rank(arms[chosen]) < leaders - 1:
        raise line.place.error(f"its nodes do not span a {line.word(0)}.")
    order = np.append(chosen, np.delete(np.arange(len(rows)), chosen))
    rows, arms = rows[order], arms[order]
    weights = arms[leaders:] @ np.linalg.pinv(arms[1:leaders])
    weights = np.column_stack([1 - weights.sum(1), weights])
    numbers = np.arange(len(weights))
    for normal in np.linalg.svd(arms[1:leaders])[2][leaders - 1 :]:
        followed = Terms(numbers[:, None], rows[:leaders], -weights[..., None] * normal)
        equations.add(line.card, len(numbers), Terms(numbers, rows[leaders:], normal), followed)


def _mean_rotation(source: Source, equations: Equations, line: Line, rows: Ints) -> None:
    """The last node's first freedom is the others' mean angle, about its coordinates as an axis."""
    points, nodes = source.scope.points, np.unique(rows[:-1])
    if len(nodes) < 2 or not points[rows[-1]].any():
        raise line.place.error("MEANROT needs nodes, and last one whose coordinates are its axis.")
    tangents = np.cross(unit(points[rows[-1]]), points[nodes] - points[nodes].mean(0))
    squares = np.sum(tangents**2, 1, keepdims=True)
    is_off_axis = squares > 1e-12 * squares.max()
    if not is_off_axis.any():
        raise line.place.error("the nodes of MEANROT all lie on its axis.")
    weights = tangents / np.where(is_off_axis, squares, np.inf) / is_off_axis.sum()
    pilot = Terms(np.zeros(1, int), int(rows[-1]), -np.eye(3)[0], is_local=True)
    equations.add(line.card, 1, Terms(0 * nodes, nodes, weights - weights.mean(0)), pilot)
