"""This rank's part of the model's mesh, and looking up what the case file names in it."""

import json
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ddmprgp.case.schema import Case, Obstacle, Side
from ddmprgp.errors import InputError, suggestion
from ddmprgp.model.references import References
from ddmprgp.model.surfaces.own import OwnSurfaces
from ddmprgp.parallel.comm import Comm, agreed
from ddmprgp.parallel.copies import Copies
from subdomains.arrays import Floats, Ints
from subdomains.fem.loads import nodal_volumes
from subdomains.fem.materials import first_alike
from subdomains.fem.physics import Physics
from subdomains.mesh.built_in import BOUNDARY, SIDE_NAMES
from subdomains.mesh.mesh import Group
from subdomains.mesh.names import group_for
from subdomains.mesh.torn import TornMesh, families

ON_AXIS = 1e-6  # of an axisymmetric model's size


class Entry(Protocol):
    """Of a case: its place in the file, and the group it acts on, or None for everything."""

    @property
    def place(self) -> str: ...

    @property
    def on(self) -> str | None: ...


class Domain:
    """Construction, `group` and `refuse_if` are collective."""

    def __init__(
        self,
        comm: Comm,
        case: Case,
        torn: TornMesh,
        remarks: Sequence[str] = (),
        surfaces: OwnSurfaces | None = None,
        cuts: Sequence[Ints] = (),
    ) -> None:
        """cuts has, for each bolt, this rank's pairs of nodes behind and ahead of its cut."""
        self.remarks, self.surfaces = list(remarks), surfaces or OwnSurfaces()
        self.cuts, self.references = cuts, References(comm, case, torn)
        self.real = slice(len(torn.numbers))  # the copies that are no reference nodes
        self.nodes = self.references.first_node + len(self.references.places)  # on all ranks
        self.unknowns = self.nodes * case.physics.components
        torn = self.references.added_to(torn)
        self.comm, self.case, self.torn, self.mesh = comm, case, torn, torn.mesh
        self.copies = Copies(comm, torn.numbers)
        points = self.mesh.points[self.real]
        low = comm.min(points.min(0, initial=np.inf))
        high = comm.max(points.max(0, initial=-np.inf))
        self.diameter = float(np.linalg.norm(high - low))
        self.reach = float(np.abs([low, high]).max())  # of the coordinates
        self.materials = [entry.material for entry in case.materials]
        self.material_of = self._assign_materials()  # each cell's index in materials
        # A shift changes the stiffness of a ring, and of a material whose axes turn.
        anchored = np.array([[not own.is_uniform] * points.shape[1] for own in self.materials])
        anchored[:, 0] |= case.physics is Physics.AXISYMMETRIC
        self.families = families(torn, self.material_of, anchored if anchored.any() else None)
        if case.physics is Physics.AXISYMMETRIC:
            cause = "x is the radius, and cannot be negative as it is at {point}. Mesh one half."
            beyond = points[points[:, 0] < -ON_AXIS * self.diameter]
            self.refuse_if('model.physics = "axisymmetric"', cause, beyond)

    def group(self, entry: Entry, needs: str = "nodes") -> Group:
        """The entry's group, which must have nodes, faces or cells on some rank."""
        if entry.on is None:
            return Group(np.arange(self.real.stop), np.arange(self.mesh.cell_count))
        groups = self.mesh.groups
        # An obstacle can do with nodes, but of a shared name it means the surface.
        group = group_for(groups, entry.on, "faces" if isinstance(entry, Obstacle) else needs)
        if group is None or entry.on not in groups:
            cause = f"the mesh has no such group. {suggestion(entry.on, groups)}"
            raise agreed(self.error(self.key(entry), cause))
        if not self.comm.any(len(getattr(group, needs)) > 0):
            kind = {
                "nodes": "a group of nodes",
                "faces": "a surface",
                "cells": "a region of cells",
            }[needs]
            cause = f"this needs {kind}, and the group has no {needs}."
            if needs == "faces" and entry.on in SIDE_NAMES and BOUNDARY in groups:
                cause += f' For a curved surface, try "{BOUNDARY}".'
            raise agreed(self.error(self.key(entry), cause))
        return group

    def nodal_volumes(self, cells: Ints) -> Floats:
        """∫ Nₐ over these cells, each copy over its own subdomain's."""
        chosen = np.zeros(self.mesh.cell_count)
        volumes = np.zeros(len(self.mesh.points))
        chosen[cells] = 1
        for family in self.families:
            density = chosen[family.cells]
            distinct = density[:1] if (density == density[0]).all() else density
            volumes[family.nodes] = nodal_volumes(family.mesh, distinct.T).T
        return volumes

    def refuse_if(self, key: str, cause: str, points: Floats) -> None:
        """Raise on every rank if any has a point. cause takes the first one as {point}."""
        first = points[np.lexsort(points.T[::-1])[:1]].tolist()
        found = self.comm.fold(first, lambda one, other: sorted(one + other)[:1])
        if found:
            where = ", ".join(f"{coordinate:.6g}" for coordinate in found[0])
            raise agreed(self.error(key, cause.replace("{point}", f"({where})")))

    def error(self, key: str, cause: str) -> InputError:
        return InputError(f"{self.case.source}: {key}: {cause}")

    @staticmethod
    def key(entry: Entry) -> str:
        if entry.on is None:
            return entry.place
        place = entry.place if isinstance(entry, Side) else f"{entry.place}.on"
        return f"{place} = {json.dumps(entry.on, ensure_ascii=False)}"

    def _assign_materials(self) -> Ints:
        material_of = np.full(self.mesh.cell_count, -1, np.int16)
        for entry, index in zip(self.case.materials, first_alike(self.materials), strict=True):
            material_of[self.group(entry, "cells").cells] = index
        return material_of
