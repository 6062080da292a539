"""The changes of temperature that a case's loads give."""

import csv
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ddmprgp.case.python_values import OnFirstRank
from ddmprgp.case.schema import Case, Load
from ddmprgp.case.wording import refusal, shortened
from ddmprgp.errors import suggestion
from ddmprgp.model.domain import Domain
from subdomains.arrays import Floats, Ints, Mask, positions_in
from subdomains.mesh.flaws import Flaw, check_file
from subdomains.mesh.loading import LoadedMesh
from subdomains.text import NotTextError, decode_text

# For cells (…) and their copies (…, node), the temperature there. It may jump from cell to cell.
Temperatures = Callable[[Ints, Ints], Floats]


class Heating(NamedTuple):
    """Of one load."""

    load: Load
    is_heated: Mask  # of each cell
    values: Floats  # at each copy


def heating(domain: Domain, load: Load) -> Heating:
    """Collective."""
    group, mesh = domain.group(load, "cells"), domain.mesh
    is_heated, values = np.zeros(mesh.cell_count, bool), np.zeros(len(mesh.points))
    is_heated[group.cells] = True
    with domain.comm.together():
        if load.function:
            values[group.nodes] = load.function(mesh.points[group.nodes])[:, 0]
        else:
            values[group.nodes] = mesh.fields[load.place][group.nodes] if load.field else load.value
    return Heating(load, is_heated, values)


def combined(parts: Sequence[tuple[float, Heating]]) -> Temperatures:
    """Each times its factor."""

    def temperatures(cells: Ints, copies: Ints) -> Floats:
        terms = (
            factor * own.is_heated[cells][..., None] * own.values[copies] for factor, own in parts
        )
        return sum(terms, np.zeros(copies.shape))

    return temperatures


def nodal_fields(case: Case, loaded: LoadedMesh) -> dict[str, Floats]:
    """On the whole mesh, by the places of their loads. Raises InputError."""
    fields = {}
    for load in (load for load in case.loads if load.field):
        try:
            values = _values(load, loaded)
            group = loaded.mesh.groups.get(load.on or "")
            needed = group.nodes if group else np.arange(len(values) * (load.on is None))
            for node in needed[~np.isfinite(values[needed])][:1]:
                raise Flaw(f"it has no value for node {loaded.node_labels[node]}.")
        except Flaw as flaw:
            raise refusal(case.source, f"{load.place}.temperature: {flaw}") from None
        fields[load.place] = np.where(np.isfinite(values), values, 0)
    return fields


def _values(load: Load, loaded: LoadedMesh) -> Floats:
    assert load.field
    source, known = load.field.source, loaded.mesh.fields
    if isinstance(source, Path):
        return _from_table(source, loaded.node_labels)
    if not isinstance(source, OnFirstRank):
        if source not in known:
            cause = f'the mesh has no real values at its nodes that are named "{source}"'
            raise Flaw(f"{cause}. {suggestion(source, known)}")
        return known[source]
    try:
        return np.asarray(source.data, float).reshape(loaded.raw_node_count)[loaded.raw_nodes]
    except (ValueError, TypeError):
        raise Flaw(
            f"expected one number for each of the {loaded.raw_node_count:,} nodes."
        ) from None


def _from_table(path: Path, labels: Ints) -> Floats:
    """Lines of a node's number and its value. The first may be a heading."""
    try:
        check_file(path)
        lines = decode_text(path.read_bytes()).splitlines()
    except (OSError, NotTextError, Flaw) as error:
        raise Flaw(f"{path} cannot be read: {getattr(error, 'strerror', error)}.") from None
    table: dict[int, float] = {}
    for number, line in enumerate(lines, 1):
        try:
            words = next(csv.reader([line])) if "," in line else line.split()
            if words:
                node, value = words
                if table.setdefault(int(np.int64(node)), float(value)) != float(value):
                    raise Flaw(f"{path}, line {number}: node {node} has another value above.")
        except Flaw:
            raise
        except (ValueError, OverflowError, csv.Error):
            if number > 1:
                cause = f'"{shortened(line)}" is not a node\'s number and a value'
                raise Flaw(f"{path}, line {number}: {cause}.") from None
    nodes = np.array(sorted(table), np.int64)
    return np.array([*(table[node] for node in nodes.tolist()), np.nan])[
        positions_in(nodes, labels)
    ]
