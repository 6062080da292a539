"""A seeded generator of assemblies of 2 to 6 bodies, with planes, cylinders and spheres.

Each is clamped somewhere and driven somewhere else. Lengths are about 10, and stresses in MPa.
From the seed JOINTED on, they also have ties, found pairs, couplings, heat or a bolt.
"""

from dataclasses import dataclass, field

import numpy as np

from assemblies import parts

JOINTED = 500
EXPANSION = 1e-5


@dataclass
class Design:
    family: str
    axes: int
    fineness: float = 1  # of its meshes
    bodies: list = field(default_factory=list)  # (Part, Young's modulus, Poisson's ratio)
    surfaces: dict = field(default_factory=dict)  # name: (body, its faces, its nodes)
    clamps: list = field(default_factory=list)  # surfaces
    pairs: list = field(default_factory=list)  # (surface, surface, friction)
    drive: np.ndarray | None = None  # the displacement of the surface DRIVEN
    pressure: float = 0  # on DRIVEN, if it has no displacement
    play: float | None = None  # the share of the drive that closes all gaps; None with an overlap
    is_held: bool = True  # every body by supports, as CalculiX needs
    has_round_facets: bool = False  # which CalculiX takes for the surface itself
    ties: list = field(default_factory=list)  # (surface, surface)
    finds: bool = False  # the case leaves its pairs to `within`
    is_gripped: bool = False  # the drive acts through a rigid coupling
    heat: float = 0  # of the first body
    bolt: tuple | None = None  # its body, the height of its cut, and its force before the drive

    def add(self, part, rng, young=None):
        young = young or rng.choice([210e3, 210e3, 70e3, 3e3])
        self.bodies.append((part, float(young), float(rng.choice([0, 0.3, 0.3, 0.4]))))
        return len(self.bodies) - 1

    def surface(self, body, where, name=None):
        name, part = name or f"S{len(self.surfaces)}", self.bodies[body][0]
        self.surfaces[name] = body, part.faces(where), np.flatnonzero(where(*part.points.T))
        return name

    def clamp(self, body, where):
        self.clamps.append(self.surface(body, where))


def design(seed, fineness=1):
    rng = np.random.default_rng(seed)
    family = rng.choice([_stack, _stack, _leaves, _fit, _fit, _rollers, _rollers, _ball, _thin])
    if seed >= JOINTED:
        family = rng.choice([_stack, _leaves, _fit, _bolted])
    axes = 3 if family in (_ball, _bolted) or rng.random() < 0.35 else 2
    result = Design(family.__name__[1:], axes, fineness)
    family(result, rng, float(rng.choice([0, 0, 0.1, 0.3])))
    if result.drive is not None and axes == 2:
        result.drive[2] = 0
    if seed >= JOINTED:
        _add_joints(result, rng)
    return result


def _add_joints(design, rng):
    design.finds = rng.random() < 0.5
    design.is_gripped = design.drive is not None and rng.random() < 0.5
    if design.family == "stack" and len(design.pairs) > 1:
        design.ties.append(design.pairs.pop(0)[:2])
        design.play = None
    if rng.random() < 0.5:
        design.heat, design.play = rng.uniform(5, 20), None


def _meshing(design, rng, size, cells=None, order=None, finer=()):
    order = order or int(rng.choice([1, 2, 2]))
    kinds = ["simplex", "brick"] + ["wedge"] * (design.axes == 3 and order == 1)
    size *= (
        rng.uniform(0.7, 1.3) * (0.45 if design.axes == 2 else 1.25) * (0.65 if order == 1 else 1)
    )
    size /= design.fineness
    return parts.Meshing(design.axes, order, cells or str(rng.choice(kinds)), size, finer)


def _at(axis, level):
    return lambda *xyz: np.abs(xyz[axis] - level) < 1e-6


def _round(centre, radius, axes=2):
    def test(*xyz):
        return (
            np.abs(np.linalg.norm(np.transpose(xyz)[:, :axes] - centre[:axes], axis=1) - radius)
            < 1e-6
        )

    return test


def _anywhere(x, y, z):
    return np.ones(len(x), bool)


def _gap(rng):
    return float(rng.choice([0, 1e-3, 1e-2]))


def _stack(design, rng, friction):
    """Blocks that overhang each other. Those between are free, or clamped beside their contacts."""
    count, level, gaps, below = int(rng.integers(2, 6)), 0.0, 0.0, None
    is_pressed, names_bodies = rng.random() < 0.3, rng.random() < 0.3
    design.is_held = not is_pressed and (count == 2 or rng.random() < 0.6)
    for index in range(count):
        low = np.array([-rng.uniform(3, 6), level, -rng.uniform(2, 3)])
        high = np.array([rng.uniform(3, 6), level + rng.uniform(2, 4), rng.uniform(2, 3)])
        body = design.add(parts.block(_meshing(design, rng, 3), low, high), rng)
        if below:
            design.pairs.append(
                (
                    design.surface(body, _anywhere if names_bodies else _at(1, level)),
                    below,
                    friction,
                )
            )
        if index == 0:
            design.clamp(body, _at(1, 0))
        elif index < count - 1 and design.is_held:
            design.clamp(body, _at(0, low[0]))
        if index == count - 1:
            design.surface(body, _at(1, high[1]), "DRIVEN")
            break
        below, gap = design.surface(body, _anywhere if names_bodies else _at(1, high[1])), _gap(rng)
        level, gaps = high[1] + gap, gaps + gap
        first_gap = gap
    if is_pressed:
        design.pressure = 10.0
        return
    design.drive = np.array([rng.uniform(-0.01, 0.01), -gaps - 0.01, rng.uniform(-0.01, 0.01)])
    design.play = (first_gap if design.is_held else gaps) / -design.drive[1]


def _leaves(design, rng, friction, thickness=1.5, order=None):
    """Cantilevers on each other, all clamped at the end that their contacts reach."""
    count, level, above, length = int(rng.integers(2, 5)), 0.0, None, 20.0
    young = rng.choice([210e3, 70e3])
    for index in range(count):
        meshing = _meshing(design, rng, 3.2, order=order)
        body = design.add(
            parts.block(meshing, [0, level - thickness, 0], [length, level, 5]), rng, young
        )
        design.clamp(body, _at(0, 0))
        if above:
            design.pairs.append((design.surface(body, _at(1, level)), above, friction))
        else:
            design.surface(body, _at(0, length), "DRIVEN")
        above, gap = design.surface(body, _at(1, level - thickness)), float(rng.choice([0, 1e-3]))
        level, length = (
            level - thickness - gap,
            length - rng.choice([0.5, 3, 4]) * (index < count - 1),
        )
    design.drive = np.array([0, -0.05, 0.0])


def _fit(design, rng, friction, wall=2.5, order=None):
    """A pin in one to three sleeves, loose or pressed in, and pushed sideways at its end."""
    radius, centre = 4.0, np.zeros(3)
    clearances = rng.choice(
        [-4e-3, 0, 4e-3], int(rng.integers(1, 4)) if design.axes == 2 else int(rng.integers(1, 3))
    )
    # An overlap cannot reach a clamp that holds both of its sides.
    clamps_end = design.axes == 3 and clearances.min() >= 0 and rng.random() < 0.6
    design.is_held = clamps_end or len(clearances) == 1
    bore = 2.0 if design.axes == 2 else rng.choice([0, 4 - wall])
    meshing = _meshing(design, rng, 2.8, order=order)
    pin = design.add(parts.ring(meshing, centre, bore, radius, 8, rng.uniform(0, 6)), rng, 210e3)
    design.surface(pin, _round(centre, bore) if design.axes == 2 else _at(2, 8), "DRIVEN")
    inside, design.has_round_facets = (
        design.surface(pin, _round(centre, radius)),
        meshing.order == 1,
    )
    for clearance in clearances:
        inner, radius, meshing = (
            radius + clearance,
            radius + wall,
            _meshing(design, rng, 3, order=order),
        )
        design.has_round_facets |= meshing.order == 1
        sleeve = design.add(
            parts.ring(meshing, centre, inner, radius, rng.uniform(4, 6), rng.uniform(0, 6)), rng
        )
        design.pairs.append((design.surface(sleeve, _round(centre, inner)), inside, friction))
        inside = design.surface(sleeve, _round(centre, radius))
        if clamps_end:
            design.clamp(sleeve, _at(2, 0))
    if not clamps_end:
        design.clamps.append(inside)
    angle, room = rng.uniform(0, 6), clearances.clip(0).sum()
    design.drive = (room + 0.02) * np.array([np.cos(angle), np.sin(angle), 0])
    if clearances.min() >= 0:
        design.play = (clearances[0] if clamps_end else room) / (room + 0.02)


def _rollers(design, rng, friction):
    """One to four rollers between two plates. Their contacts are often narrower than a cell."""
    count, radius, gap = int(rng.integers(1, 5 if design.axes == 2 else 3)), 3.0, _gap(rng)
    places = 7.0 * np.arange(count) + rng.uniform(-0.3, 0.3, count)
    heights, is_refined = (0, 2 * radius + 2 * gap), design.axes == 2 and rng.random() < 0.6
    finer = tuple((x, y, 0.12) for x in places for y in heights) if is_refined else ()
    low, high = np.array([-4, -3, 0]), np.array([7 * count - 3, 0, 4])
    base = design.add(parts.block(_meshing(design, rng, 2.5, finer=finer), low, high), rng)
    lift = [0, heights[1] + 3, 0]
    plate = design.add(
        parts.block(_meshing(design, rng, 2.5, finer=finer), low + lift, high + lift), rng
    )
    design.clamp(base, _at(1, -3))
    design.surface(plate, _at(1, heights[1] + 3), "DRIVEN")
    floor, ceiling = design.surface(base, _at(1, 0)), design.surface(plate, _at(1, heights[1]))
    bore = rng.choice([0, 1.2])
    design.is_held = bool(bore)
    for x in places:
        centre, meshing = (
            np.array([x, radius + gap, rng.choice([0, 0.5])]),
            _meshing(design, rng, 2, finer=finer),
        )
        design.has_round_facets |= meshing.order == 1
        roller = design.add(parts.ring(meshing, centre, bore, radius, 3.5, rng.uniform(0, 6)), rng)
        tread = design.surface(roller, _round(centre, radius))
        design.pairs += [(tread, floor, friction), (tread, ceiling, friction)]
        if bore:
            design.clamp(roller, _round(centre, bore))
    approach = float(rng.choice([1e-3, 0.02, 0.08]))
    closed = gap if bore else 2 * gap
    design.drive = np.array([0, -closed - approach, 0.0])
    design.play = closed / (closed + approach)


def _ball(design, rng, friction):
    """One or two balls under a plate, on another plate or in a socket."""
    radius, gap, design.is_held = 3.0, _gap(rng), False
    is_seated = rng.random() < 0.5
    seat = radius + gap
    meshing = _meshing(design, rng, 2.2, "simplex")
    if is_seated:
        base = design.add(parts.socket(meshing, seat, 1.5), rng)
        floor, centres = design.surface(base, _round(np.zeros(3), seat, 3)), [np.zeros(3)]
    else:
        base = design.add(parts.block(meshing, [-4, -seat - 1.5, -4], [11, -seat, 4]), rng)
        floor = design.surface(base, _at(1, -seat))
        centres = [np.array([7.0 * i, 0, rng.uniform(-1, 1)]) for i in range(rng.integers(1, 3))]
    design.clamp(base, _at(1, -seat - 1.5))
    plate = parts.block(
        _meshing(design, rng, 3), [-3, seat, -3], [7 * len(centres) - 4, seat + 2, 3]
    )
    plate = design.add(plate, rng)
    design.surface(plate, _at(1, seat + 2), "DRIVEN")
    ceiling = design.surface(plate, _at(1, seat))
    for centre in centres:
        ball = design.add(
            parts.ball(_meshing(design, rng, 2, "simplex"), centre, radius, rng.uniform(0, 6)), rng
        )
        skin = design.surface(ball, _anywhere)
        design.pairs += [(skin, floor, friction), (skin, ceiling, friction)]
    approach = float(rng.choice([1e-3, 0.02, 0.08]))
    design.drive = np.array([0, -2 * gap - approach, 0.0])
    design.play = 2 * gap / (2 * gap + approach)


def _thin(design, rng, friction):
    """Thin tubes in each other, a stack of thin plates, or rubber against steel."""
    kind = rng.choice(["tubes", "plates", "rubber"])
    design.family = f"thin {kind}" if kind != "rubber" else kind
    if kind == "tubes":
        _fit(design, rng, friction, wall=0.8, order=2)
    elif kind == "plates":
        _leaves(design, rng, friction, thickness=0.3, order=2)
    else:
        _stack(design, rng, friction)
        design.bodies[-1] = design.bodies[-1][0], 5.0, 0.49
        design.pressure /= 1e3


def _bolted(design, rng, friction):
    """A bolt, whose heads are tied to its shank, clamps two discs. Their rims are pulled apart."""
    centre, radius, grip = np.zeros(3), 1.5, 3.0

    def disc(inner, outer, low, length, size, young=210e3):
        meshing = parts.Meshing(3, 2, "brick", size * rng.uniform(0.9, 1.1) / design.fineness)
        part = parts.ring(meshing, [0, 0, low], inner, outer, length, rng.uniform(0, 6))
        return design.add(part, rng, young)

    lower, upper = disc(2, 8, -grip, grip, 2.4, 70e3), disc(2, 6, 0, grip, 2.4)
    shank = disc(0, radius, -grip, 2 * grip, 1.5)
    heads = disc(0, 4, -grip - 2, 2, 2), disc(0, 4, grip, 2, 2)
    friction = friction or 0.2  # or else nothing holds the bolt in CalculiX
    design.pairs.append((*(design.surface(b, _at(2, 0)) for b in (lower, upper)), friction))
    for head, plate, level in zip(heads, (lower, upper), (-grip, grip), strict=True):
        under = design.surface(head, _at(2, level))
        design.ties.append((design.surface(shank, _at(2, level)), under))
        design.pairs.append((under, design.surface(plate, _at(2, level)), friction))
    design.clamp(lower, _round(centre, 8))
    design.surface(upper, _round(centre, 6), "DRIVEN")
    design.bolt = shank, 0.0, rng.uniform(500, 1500)
    design.drive = np.array([0, 0, rng.uniform(0.002, 0.01)])
