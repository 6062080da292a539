"""*TIE, with cyclic symmetry too.

CalculiX holds the slave to the master node by node. Abaqus, whose decks have parts, by default ties
surface to surface, as a [[tie]] does.
"""

import numpy as np

from ddmprgp.case.decks.entries import Entries
from ddmprgp.case.decks.equations import Equations, Terms
from ddmprgp.case.decks.freedoms import PER_NODE
from ddmprgp.case.decks.source import Line, Source, choice, first_line, lines_of, origin, parameter
from subdomains.arrays import Floats, Ints, Mask, unit
from subdomains.contact.feet import NearestFeet, nearest_feet
from subdomains.mesh.formats.abaqus.cards import Card, quoted
from subdomains.mesh.names import deck_key

_TOLERANCE = 0.025  # of a face: CalculiX's default
NO_GAP = 1e-3  # of a face: moving a node by less would only spoil the shapes that it lies on
_CYCLIC_TOLERANCE = 0.1


def partners_on(source: Source, faces: Ints, points: Floats, on_facets: bool = True) -> NearestFeet:
    """Their places have all three coordinates."""
    blocks, axes = [block for block, _ in source.face_blocks(faces)], source.axes
    feet = nearest_feet(source.mesh.points, blocks, points[:, :axes], on_facets)
    return feet._replace(places=np.column_stack([feet.places, points[:, axes:]]))


def add_ties(source: Source, entries: Entries, equations: Equations, held: Ints) -> None:
    """held are freedoms, which CalculiX leaves out of a tie."""
    for card in source.cards("TIE"):
        for line in lines_of(card):
            if len(line.words) != 2:
                raise line.place.error("*TIE takes two surfaces on a line.")
            if "CYCLICSYMMETRY" in card.parameters:
                _cyclic(source, equations, line, held)
            else:
                _tie(source, entries, equations, line, held)


def _tie(source: Source, entries: Entries, equations: Equations, line: Line, held: Ints) -> None:
    card, points = line.card, source.scope.points
    (name, _, has_faces), nodes = source.surface(line), source.surface_nodes(line)
    found = partners_on(source, source.faces(line, 1), points[nodes])
    given = "POSITIONTOLERANCE" in card.parameters and parameter(card, "POSITIONTOLERANCE").real(0)
    tolerance = given if given > 0 else _TOLERANCE * found.size
    past_rim = np.sqrt((found.distances**2 - found.gaps**2).clip(0))
    # The tolerance counts across the master. It does not reach out past the master's rim.
    is_near = (found.distances <= tolerance) & (past_rim <= _TOLERANCE * found.size)
    if choice(card, "ADJUST") != "NO":
        moves = is_near & (found.distances > NO_GAP * found.size)
        points[nodes[moves]] = found.places[moves]
    if has_faces and choice(card, "TYPE", "SURFACE" * bool(source.instances)).startswith("SURFACE"):
        keys = {"between": [name, face_group(source, line, 1)], "within": tolerance}
        return entries.add("tie", card, keys)
    if not is_near.any():
        cause = f"the nearest node of {quoted(name)} is {found.distances.min():.3g} from the master"
        raise line.place.error(f"it ties nothing: {cause}. Give a larger POSITION TOLERANCE.")
    if not is_near.all():
        count = f"{np.sum(~is_near):,} of its {len(nodes):,} nodes"
        source.notes.append(f"{origin(card)}: {count} lie beyond its tolerance, and are not tied")
    gap = np.linalg.norm(points[nodes] - found.places, axis=1)[is_near].max()
    if gap > _TOLERANCE * found.size:
        source.notes.append(
            f"{origin(card)}: it ties nodes across gaps of up to {gap:.3g} as if there were none."
            " As in CalculiX, that resists rigid rotation and upsets the balance of moments."
            " TYPE=SURFACE TO SURFACE does neither"
        )
    _hold_to(source, equations, card, nodes, found, np.eye(3), is_near, held)


def face_group(source: Source, line: Line, index: int) -> str:
    name, _, has_faces = source.surface(line, index)
    return name if has_faces else source.group("surface face", name, source.faces(line, index))


def _hold_to(
    source: Source,
    equations: Equations,
    card: Card,
    nodes: Ints,
    found: NearestFeet,
    turn: Floats,
    chosen: Mask,
    held: Ints,
) -> None:
    """turn · each node's displacement is that of its foot."""
    is_held = np.isin(nodes[:, None] * PER_NODE + np.arange(source.axes), held)
    node, axis = np.nonzero(chosen[:, None] & ~is_held)
    numbers, shares = np.arange(len(node)), -found.weights[node, :, None] * turn.T[axis, None]
    own = Terms(numbers, nodes[node], np.eye(3)[axis])
    equations.add(card, len(node), own, Terms(numbers[:, None], found.nodes[node], shares))


def _cyclic(source: Source, equations: Equations, line: Line, held: Ints) -> None:
    name = deck_key(line.card.parameters.get("NAME", ""))
    models = source.cards("CYCLICSYMMETRYMODEL")
    models = [card for card in models if deck_key(card.parameters.get("TIE", name)) == name]
    if not models:
        raise line.card.place.error("this *TIE has no *CYCLIC SYMMETRY MODEL.")
    start, end = first_line(models[0], "two points on its axis").reals(0, 6).reshape(2, 3)
    sectors, across = parameter(models[0], "N").real(0), np.cross(np.eye(3), unit(end - start))
    if sectors < 1 or not across.any():
        raise models[0].place.error("it needs an N of 1 or more, and two points that differ.")
    nodes, faces, tries = source.surface_nodes(line), source.faces(line, 1), []
    for angle in (2 * np.pi / sectors, -2 * np.pi / sectors):
        turn = np.eye(3) + np.sin(angle) * across + (1 - np.cos(angle)) * across @ across
        turned = start + (source.scope.points[nodes] - start) @ turn.T
        tries.append((partners_on(source, faces, turned), turn))
    found, turn = min(tries, key=lambda own: own[0].distances.max())
    if found.distances.max() > _CYCLIC_TOLERANCE * found.size:
        node = source.scope.node_labels[nodes[found.distances.argmax()]]
        raise line.place.error(f"turned by one sector, node {node} does not meet the other side.")
    _hold_to(source, equations, line.card, nodes, found, turn, nodes >= 0, held)
