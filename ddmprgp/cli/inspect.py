"""Show a mesh's cells, bodies, groups and repairs, and which bodies face each other."""

import json
import math
from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ddmprgp.errors import InputError
from ddmprgp.parallel.placement import launched

if TYPE_CHECKING:
    from ddmprgp.model.finding import Finding
    from subdomains.mesh.loading import LoadedMesh
    from subdomains.mesh.mesh import Group


def add_arguments(parser: ArgumentParser) -> None:
    formats = "a .msh, .inp, .med, .vtu or .xdmf file; or a case file, to see what `within` finds"
    parser.add_argument("mesh", metavar="MESH", type=Path, help=formats)
    parser.add_argument(
        "--within", metavar="GAP", type=float, help="list the bodies that face each other so nearly"
    )
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")


def run(arguments: Namespace) -> int:
    launch = launched()
    if launch and launch.rank > 0:
        return 0
    within = arguments.within
    if within is not None and not 0 <= within < math.inf:
        raise InputError(f"ddmprgp inspect: --within {within:g}: expected a gap of 0 or more.")
    loaded, found = _read(arguments.mesh)
    if within is not None:
        from ddmprgp.model.finding import Finder

        found = Finder.of(loaded).near(within)
    facts = {"file": str(arguments.mesh), **_facts(loaded)}
    if found is not None:
        facts["found"] = [
            {"name": own.place, "between": own.bodies, "gap": own.gap, "area": own.area}
            for own in found
        ]
    print(json.dumps(facts, indent=2) if arguments.json else "\n".join(_lines(facts)))
    return 0


def _read(path: Path) -> tuple["LoadedMesh", list["Finding"] | None]:
    if path.suffix.lower() == ".toml":
        from ddmprgp.case.read import read_case
        from ddmprgp.model.mesh_file import findings, read_mesh

        case = read_case(path)
        if not isinstance(case.mesh, Path):
            raise InputError(f"{case.source}: its mesh is a box, so there is no file to inspect.")
        loaded = read_mesh(case)
        return loaded, findings(case, loaded)
    from subdomains.mesh.loading import load_mesh
    from subdomains.mesh.raw import MeshError

    try:
        return load_mesh(path), None
    except MeshError as error:
        raise InputError(str(error)) from None


def _facts(loaded: "LoadedMesh") -> dict[str, Any]:
    from subdomains.mesh.built_in import BOUNDARY, boundary_group, side_names

    mesh = loaded.mesh
    first_names: dict[int, str] = {}
    groups = {}
    for name, group in mesh.groups.items():
        first = first_names.setdefault(id(group), name)
        sizes = {"nodes": len(group.nodes), "faces": len(group.faces), "cells": len(group.cells)}
        groups[name] = {**sizes, "uses": _uses(group), "same_as": None if first == name else first}
    kinds = Counter[str]()  # blocks of one kind may differ in their formulation
    for block in mesh.blocks:
        kinds[block.element.name] += len(block.nodes)
    boundary = None
    if not loaded.own_name(BOUNDARY):
        surface = boundary_group(mesh, loaded.topology)
        boundary = {"nodes": len(surface.nodes), "faces": len(surface.faces)}
    return {
        "dimension": mesh.points.shape[1],
        "nodes": len(mesh.points),
        "cells": dict(kinds),
        "bounding_box": {"min": mesh.points.min(0).tolist(), "max": mesh.points.max(0).tolist()},
        "bodies": int(loaded.topology.connected_parts().max()) + 1,
        "groups": groups,
        "sides": side_names(mesh),
        "boundary": boundary,
        "repairs": loaded.repairs,
        "notes": loaded.notes,
        "refusal": loaded.refusal,
    }


def _uses(group: "Group") -> list[str]:
    of_cells = ["material", "body_force"] if len(group.cells) else []
    of_faces = ["traction", "pressure"] if len(group.faces) else []
    of_either = ["contact"] if of_cells or of_faces else []
    return ["support", "force", "obstacle", *of_faces, *of_cells, *of_either]


def _lines(facts: dict[str, Any]) -> Iterator[str]:
    spans = zip("xyz", *facts["bounding_box"].values(), strict=False)
    yield f"{facts['file']}: a {facts['dimension']}D mesh"
    yield f"nodes   {facts['nodes']:,}"
    yield "cells   " + ", ".join(f"{count:,} {kind}" for kind, count in facts["cells"].items())
    yield "extent  " + ", ".join(f"{axis} {low:g} to {high:g}" for axis, low, high in spans)
    yield f"bodies  {facts['bodies']:,}"
    yield from _group_table(facts["groups"]) if facts["groups"] else ["groups  none"]
    if facts["sides"]:
        yield f"Also, the sides of the bounding box: {', '.join(facts['sides'])}"
    if facts["boundary"]:
        yield "Also, the whole surface: boundary"
    if "found" in facts:
        yield from _found_table(facts["found"]) if facts["found"] else ["", "found   nothing"]
    if facts["repairs"] or facts["notes"] or facts["refusal"]:
        yield ""
    yield from (f"repair: {repair}" for repair in facts["repairs"])
    yield from (f"note: {note}" for note in facts["notes"])
    if facts["refusal"]:
        yield f"cannot serve a case file: {facts['refusal']}"


def _group_table(groups: dict[str, Any]) -> Iterator[str]:
    names: dict[str, list[str]] = {}
    for name, group in groups.items():
        first = name if group["same_as"] is None else group["same_as"]
        names.setdefault(first, []).append(json.dumps(name, ensure_ascii=False))
    sizes = ("nodes", "faces", "cells")
    rows: list[tuple[str, ...]] = [("group", *sizes, "serves for")]
    for first, all_names in names.items():
        counts = (f"{groups[first][size]:,}" for size in sizes)
        rows.append((" = ".join(all_names), *counts, ", ".join(groups[first]["uses"])))
    width = max(len(row[0]) for row in rows)
    yield ""
    for title, nodes, faces, cells, uses in rows:
        yield f"{title:<{width}}  {nodes:>9}  {faces:>7}  {cells:>9}  {uses}"


def _found_table(found: list[dict[str, Any]]) -> Iterator[str]:
    width = max(len("found"), *(len(own["name"]) for own in found))
    yield ""
    yield f"{'found':<{width}}  {'least gap':>10}  {'area':>10}  between"
    for own in found:
        sizes = f"{own['gap'] + 0.0:>10.4g}  {own['area']:>10.4g}"
        yield f"{own['name']:<{width}}  {sizes}  {' and '.join(own['between'])}"
