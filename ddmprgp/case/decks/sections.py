"""Which elements are solved, as what, and of which material."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ddmprgp.case.decks.frames import Orientations, instance_axes
from ddmprgp.case.decks.source import Source, lines_of, parameter
from ddmprgp.case.decks.survey import Lacks
from subdomains.arrays import Floats, Ints
from subdomains.fem.frames import Frame
from subdomains.fem.physics import Physics
from subdomains.mesh.formats.abaqus.cards import Card, quoted
from subdomains.mesh.formats.abaqus.element_types import type_of
from subdomains.mesh.names import deck_key
from subdomains.mesh.raw import MeshError

_PHYSICS = {
    "C3D": Physics.ELASTICITY,
    "CPE": Physics.PLANE_STRAIN,
    "CPS": Physics.PLANE_STRESS,
    "CAX": Physics.AXISYMMETRIC,
}
LINKS = "SPRINGA", "SPRING1", "SPRING2", "DCOUP3D", "DCOUP2D"
_OPTIONS = "ELASTIC", "DENSITY", "EXPANSION"


class Section(NamedTuple):
    """Cells that are alike."""

    material: str
    orientation: Frame | None
    thickness: float


@dataclass(frozen=True)
class Region:
    card: Card  # its first *SOLID SECTION
    on: str
    cells: Ints
    section: Section
    options: dict[str, Card]  # of its material, by keyword


@dataclass(frozen=True)
class Sections:
    physics: Physics
    regions: list[Region]
    thickness: float  # of the model
    depths: Floats  # of each cell, over that

    def model_keys(self) -> dict[str, Any]:
        has_thickness = self.physics in (Physics.PLANE_STRAIN, Physics.PLANE_STRESS)
        return {"physics": self.physics.value} | (
            {"thickness": self.thickness} if has_thickness else {}
        )


def is_readable(card: Card, lacks: Lacks) -> bool:
    """Lines and faces pass here, since with no section they only mark groups."""
    name = card.required("TYPE").upper()[:40] if card.keyword == "ELEMENT" else None
    try:
        return name is None or bool(type_of(card))
    except MeshError:
        lacks.add(card.place, f"the element type {name}")
        return False


def read_sections(source: Source, element_cards: list[Card]) -> Sections:
    scope, cards = source.scope, source.cards("SOLIDSECTION")
    card_of_type = {type_of(card): card for card in reversed(element_cards)}
    materials = {
        deck_key(card.required("NAME")): (card, {option.keyword: option for option in options})
        for card, options in source.with_options("MATERIAL", _OPTIONS)
    }
    physics = _physics(source, card_of_type)
    orientations, firsts = Orientations(source), dict[Section, tuple[int, Card]]()
    section_of = np.full(scope.offsets[-1], -1)
    for card in cards:
        name = card.required("MATERIAL")
        if deck_key(name) not in materials:
            raise card.place.error(f"there is no *MATERIAL {quoted(name)}.")
        frame = orientations.of(card) or instance_axes(source, card.instance)
        section = Section(deck_key(name), frame, _thickness(card, physics))
        index, _ = firsts.setdefault(section, (len(firsts), card))
        section_of[source.rows("element", parameter(card, "ELSET"))] = index
    for block, first in zip(scope.blocks, scope.offsets, strict=False):
        has_section, place = section_of[first:][: len(block.labels)] >= 0, card_of_type[block.type]
        if source.is_solid(block) and not has_section.all() and not source.lacks:
            cause = f"element {block.labels[~has_section][0]} has no *SOLID SECTION."
            raise place.place.error(cause)
        if not source.is_solid(block) and has_section.any() and block.type.name not in LINKS:
            source.lacks.add(place.place, f"{block.type.name} with a section, in this mesh,")
    regions, thicknesses = [], np.ones(len(section_of))
    for section, (index, card) in firsts.items():
        cells = source.solids[section_of[source.solids] == index]
        head, options = materials[section.material]
        if "ELASTIC" not in options and len(cells) and not source.lacks:
            raise head.place.error(f"the material {quoted(head.required('NAME'))} has no *ELASTIC.")
        if len(cells) and "ELASTIC" in options:
            name, members = source.find("element", parameter(card, "ELSET")) or ("", cells[:0])
            if not np.array_equal(members, cells):
                name = source.group("element", head.required("NAME"), cells)
            regions.append(Region(card, name, cells, section, options))
            thicknesses[cells] = section.thickness
    thickness = regions[0].section.thickness if regions else 1
    return Sections(physics, regions, thickness, thicknesses / thickness)


def _physics(source: Source, card_of_type: dict[Any, Card]) -> Physics:
    types = [block.type for block in source.scope.blocks if source.is_solid(block)]
    for type_ in types:
        place = card_of_type[type_].place
        if type_.name[:3] not in _PHYSICS or set(type_.letters) & set("PE"):
            source.lacks.add(place, f"the element type {type_.name}")
        elif type_.name[:3] != types[0].name[:3] and types[0].name[:3] in _PHYSICS:
            source.lacks.add(place, f"{type_.name[:3]} beside {types[0].name[:3]}")
    if not types:
        source.lacks.add(next(iter(card_of_type.values())).place, "a model with no solid elements")
        raise source.lacks.error()
    heights = source.scope.points[source.in_mesh, 2]
    if source.axes == 2 and np.ptp(heights) > 1e-6 * np.ptp(source.mesh.points[source.in_mesh]):
        source.lacks.add(card_of_type[types[0]].place, "a 2D mesh outside the xy plane")
    return _PHYSICS.get(types[0].name[:3], Physics.ELASTICITY)


def _thickness(card: Card, physics: Physics) -> float:
    for line in lines_of(card) if physics in (Physics.PLANE_STRAIN, Physics.PLANE_STRESS) else ():
        if line.word(0) and line.real(0) <= 0:
            raise line.place.error("the thickness must be greater than 0.")
        return line.real(0) or 1
    return 1
