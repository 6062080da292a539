"""Stress and strain, in the cells and at the nodes. All is collective."""

from typing import NamedTuple

import numpy as np

from ddmprgp.model.material_sides import Sides
from ddmprgp.model.model import Model
from ddmprgp.model.temperatures import Temperatures
from subdomains.arrays import Floats, Ints, sum_by
from subdomains.fem.materials import SHEARS_DOUBLED
from subdomains.fem.stress import principal, von_mises


class Tensors(NamedTuple):
    """Fields by their names in a result."""

    in_cells: dict[str, Floats]
    at_sides: dict[str, Floats]  # for each of this rank's nodes, one line for each material at it
    sides: Sides


def tensors(model: Model, displacement: Floats, time: float) -> Tensors:
    domain, temperatures = model.domain, model.temperatures_at(time)
    sides, mesh = Sides(domain), domain.mesh
    means, sums = model.elements.stresses(sides, displacement, time, temperatures)
    around = sum(np.bincount(block.nodes.ravel(), minlength=sides.count) for block in sides.blocks)
    columns, heat = [sums, around], None
    if temperatures:
        heat, at_sides = _temperatures(model, sides, temperatures)
        columns.append(at_sides)
    table, references = np.column_stack(columns), len(sides.merged.numbers) - sides.count
    totals = sides.merged.node_sums(
        np.pad(table, ((0, references), (0, 0))) if references else table
    )
    del table, sums, columns
    totals = totals[: len(totals) - references]
    copies = sides.copies_of(sides.merged.first[: len(totals)])
    needs_places = not all(material.is_uniform for material in domain.materials)
    return Tensors(
        _fields(model, means, domain.material_of, mesh.centres() if needs_places else None, heat),
        _fields(
            model,
            totals[:, :6] / totals[:, 6:7],
            sides.materials,
            mesh.points[copies] if needs_places else None,
            totals[:, 7] / totals[:, 6] if temperatures else None,
        ),
        sides,
    )


def most_stressed(model: Model, found: Tensors) -> dict[str, Floats]:
    """For each of this rank's nodes, the fields of its side with the largest von Mises stress."""
    sides, copies = found.sides, model.domain.copies
    if sides.merged is copies:
        return found.at_sides
    nodes, firsts = np.unique(sides.nodes, return_index=True)
    is_own = sides.merged.owned[sides.merged.first]
    counts = copies.collect(sides.nodes[is_own], np.ones(is_own.sum()))[copies.first]
    borders = np.flatnonzero(counts > 1)
    given = np.flatnonzero(is_own & np.isin(sides.nodes, nodes[borders]))
    parts = [found.at_sides["von_mises"], sides.materials, *found.at_sides.values()]
    records = np.column_stack([part[given] for part in parts])
    at, records = copies.directory(sides.nodes[given], records).lookup(nodes[borders])
    order = np.lexsort((records[:, 1], -records[:, 0], at))
    best, start, result = records[order[np.unique(at[order], return_index=True)[1]]], 2, {}
    for name, values in found.at_sides.items():
        width = int(np.prod(values.shape[1:]))
        result[name] = values[firsts]
        result[name][borders] = best[:, start : start + width].reshape(-1, *values.shape[1:])
        start += width
    return result


def _temperatures(model: Model, sides: Sides, temperatures: Temperatures) -> tuple[Floats, Floats]:
    """The mean of each cell, and at each side the sum of its cells' values."""
    mesh = model.domain.mesh
    means, sums = np.empty(mesh.cell_count), np.zeros(sides.count)
    for block, sided, cells in zip(mesh.blocks, sides.blocks, mesh.block_cells(), strict=True):
        values, rule = (
            temperatures(np.arange(cells.start, cells.stop), block.nodes),
            block.element.rule,
        )
        means[cells] = values @ (rule.weights @ rule.values) / rule.weights.sum()
        sums += sum_by(sided.nodes.ravel(), values.ravel(), sides.count)
    return means, sums


def _fields(
    model: Model, stress: Floats, material_of: Ints, points: Floats | None, heat: Floats | None
) -> dict[str, Floats]:
    """The strain is the total one, as a tensor's components. material_of may be one for all."""
    present, strain = np.flatnonzero(np.bincount(material_of)), np.empty(stress.shape)
    for index in present:
        own = slice(None) if len(present) == 1 else np.flatnonzero(material_of == index)
        material, places = (
            model.domain.materials[index],
            np.zeros(3) if points is None else points[own],
        )
        strain[own] = material.elastic_strain(stress[own], places)
        if heat is not None:
            strain[own] += material.thermal_strain(places) * heat[own, None]
    strain /= SHEARS_DOUBLED
    fields = {"stress": stress, "von_mises": von_mises(stress)}
    fields |= {"principal_stress": principal(stress), "strain": strain}
    return fields if heat is None else fields | {"temperature": heat}
