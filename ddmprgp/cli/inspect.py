"""Show a mesh's nodes, cells, bodies and repairs, and the groups that a case can refer to."""

import json
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ddmprgp.errors import InputError
from ddmprgp.parallel.placement import launched

if TYPE_CHECKING:
    from subdomains.mesh.loading import LoadedMesh
    from subdomains.mesh.mesh import Group


def add_arguments(parser: ArgumentParser) -> None:
    formats = "a .msh, .inp, .med, .vtu or .xdmf file"
    parser.add_argument("mesh", metavar="MESH", type=Path, help=formats)
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")


def run(arguments: Namespace) -> int:
    launch = launched()
    if launch and launch.rank > 0:
        return 0
    from subdomains.mesh.loading import load_mesh
    from subdomains.mesh.raw import MeshError

    try:
        facts = {"file": str(arguments.mesh), **_facts(load_mesh(arguments.mesh))}
    except MeshError as error:
        raise InputError(str(error)) from None
    print(json.dumps(facts, indent=2) if arguments.json else "\n".join(_lines(facts)))
    return 0


def _facts(loaded: "LoadedMesh") -> dict[str, Any]:
    from subdomains.mesh.built_in import BOUNDARY, boundary_group, side_names

    mesh = loaded.mesh
    first_names: dict[int, str] = {}
    groups = {}
    for name, group in mesh.groups.items():
        first = first_names.setdefault(id(group), name)
        sizes = {"nodes": len(group.nodes), "faces": len(group.faces), "cells": len(group.cells)}
        groups[name] = {**sizes, "uses": _uses(group), "same_as": None if first == name else first}
    boundary = None
    if not loaded.own_name(BOUNDARY):
        surface = boundary_group(mesh, loaded.topology)
        boundary = {"nodes": len(surface.nodes), "faces": len(surface.faces)}
    return {
        "dimension": mesh.points.shape[1],
        "nodes": len(mesh.points),
        "cells": {block.element.name: len(block.nodes) for block in mesh.blocks},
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
    if facts["repairs"] or facts["notes"] or facts["refusal"]:
        yield ""
    yield from (f"repair: {repair}" for repair in facts["repairs"])
    yield from (f"note: {note}" for note in facts["notes"])
    if facts["refusal"]:
        yield f"cannot be solved: {facts['refusal']}"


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
