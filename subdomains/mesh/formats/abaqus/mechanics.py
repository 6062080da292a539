"""Where an element is solved with other mechanics than its type says."""

from collections import Counter

from subdomains.fem.elements import Formulation
from subdomains.fem.physics import Physics
from subdomains.mesh.flaws import counted
from subdomains.mesh.formats.abaqus.element_types import ElementType
from subdomains.mesh.formats.abaqus.scope import Scope

_STIFF_IN_BENDING = "it may be far too stiff in bending, so use quadratic cells in thin parts"
_LOCKS = "it may be far too stiff where the material is nearly incompressible"
# The letters after the node count: what each asks for, and what follows from going without.
_SUFFIXES = {
    "I": ("incompatible modes", _STIFF_IN_BENDING),
    "R": ("reduced integration", "it is stiffer, most of all in bending"),
    "H": ("a hybrid pressure", _LOCKS),
    "M": ("the modified formulation", ""),
    "S": ("improved surface stresses", ""),
    "T": ("temperatures", ""),
    "P": ("pore pressures", ""),
    "E": ("electric potentials", ""),
}
# Families that are no elastic solids, by the start of their names.
_OTHER_FAMILIES = {
    "D": "a heat-transfer element",
    "A": "an acoustic element",
    "R": "a rigid face",
    "SFM": "a surface with no stiffness",
}
_PLANE_PHYSICS = {
    "CPE": (Physics.PLANE_STRAIN,),
    "CPS": (Physics.PLANE_STRESS,),
    "CAX": (Physics.AXISYMMETRIC,),
    "M3D": (Physics.PLANE_STRESS, Physics.MEMBRANE),
}


def mechanics_notes(model: Scope) -> list[str]:
    """One for each type that differs, whatever the case's physics."""
    counts = Counter[ElementType]()
    for block in model.blocks:
        counts[block.type] += len(block.labels)
    notes = []
    for type_, count in counts.items():
        if type_.dimension < max(model.dimension, 2):
            difference = "left out, to mark groups only: it adds no stiffness and joins nothing"
        else:
            difference = _difference(type_)
        if difference:
            notes.append(f"{type_.name} ({counted(count, 'element')}) is {difference}")
    return notes


def plane_physics(model: Scope) -> dict[str, tuple[Physics, ...]]:
    """The physics that each type of solved plane cells is meant for, where its name says so."""
    names = [block.type.name for block in model.blocks if block.type.dimension == model.dimension]
    return {name: _PLANE_PHYSICS[name[:3]] for name in names if name[:3] in _PLANE_PHYSICS}


def _difference(type_: ElementType) -> str:
    if type_.is_shell:
        return f"a shell, but solved as a plane {type_.kind}: it neither bends nor has rotations"
    for start, family in _OTHER_FAMILIES.items():
        if type_.name.startswith(start):
            return f"solved as an elastic {type_.kind}, and not as {family}"
    is_plain = type_.formulation is Formulation.FULL
    # Each of a brick's formulations also keeps it from locking.
    lacking = [
        _SUFFIXES[key] for key in dict.fromkeys(type_.letters) if is_plain or key not in "IRH"
    ]
    if not lacking:
        return ""
    features = " or ".join(feature for feature, _ in lacking)
    effects = "; ".join(effect for _, effect in lacking if effect)
    kind = f"plain, fully integrated {type_.kind}" if is_plain else type_.kind
    solved = f"solved as a {kind}, without {features}"
    return f"{solved}: {effects}" if effects else solved
