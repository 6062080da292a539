"""Results in CalculiX's terms, gathered on the first rank under the file's own numbers."""

import io
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from shutil import copyfileobj
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

from ddmprgp.case.decks.tables import Listing, Stage
from ddmprgp.case.schema import Case, Method
from ddmprgp.case.wording import refusal
from ddmprgp.errors import OutputError
from ddmprgp.feti.dual.recovery import Fields
from ddmprgp.model.model import Model
from ddmprgp.output import frd, listings
from ddmprgp.output.fields import Piece
from ddmprgp.parallel.comm import agreed
from ddmprgp.run.fields import solution_pieces
from ddmprgp.run.joints import external_forces, reference_nodes
from ddmprgp.run.steps import LoadStep
from subdomains.arrays import Floats, Ints, positions_in, unit
from subdomains.fem.elements import ELEMENTS
from subdomains.fem.frames import in_space
from subdomains.fem.physics import Physics
from subdomains.mesh.topology import face_keys

if TYPE_CHECKING:
    from subdomains.mesh.loading import LoadedMesh

_SEGMENTS = 180  # CalculiX prints axisymmetric forces for 2°, though its .frd has them whole


class Recorder:
    """Only `add` is collective. What is recorded waits in a temporary file, not in memory."""

    def __init__(self, case: Case) -> None:
        if case.physics is Physics.MEMBRANE or case.method is Method.BEM:
            raise agreed(refusal(case.source, "a .frd file holds only solids of finite elements."))
        self._case = case
        self._loaded: LoadedMesh | None = None
        self._listing: Listing | None = case.deck.listing.data if case.deck else None
        stages = (Stage(k, 1, 1, k + 1, False, True) for k in range(len(case.increments)))
        self._stages = case.deck.stages if case.deck else tuple(stages)
        self._frd: TextIO | None = None
        self._dat, self._iterations, self._frames = io.StringIO(), list[int](), 0

    def learn_labels(self, loaded: "LoadedMesh") -> None:
        self._loaded = loaded

    def add(self, step: LoadStep, fields: Fields) -> None:
        """A load step that has converged. Those inside a stage are left out."""
        if step.time % 1:
            return
        model, index = step.model, int(step.time) - 1
        stage, comm = self._stages[index], model.domain.comm
        self._iterations.append(len(step.solution.history))
        if not stage.is_written:
            return
        piece, forces = (
            solution_pieces(step, fields).merged,
            external_forces(model, fields, step.time),
        )
        nodal = _gathered(model, piece, forces)
        cells = [] if self._frames else _gathered_cells(model, piece)
        with comm.together(), _as_output_error():
            if comm.rank == 0:
                if self._listing:
                    self._with_deck_nodes(
                        stage, nodal, reference_nodes(model, fields.displacement, forces)
                    )
                increment = 1 + sum(own.step == stage.step for own in self._stages[:index])
                self._write(cells, nodal, increment, stage)
        self._frames += 1

    def write_frd(self, path: Path) -> None:
        assert self._frd
        with self._frd as frames, path.open("w", encoding="ascii") as file:
            frames.seek(0)
            copyfileobj(frames, file)
            frd.write_end(file)

    def write_dat(self, path: Path) -> None:
        path.write_text(self._dat.getvalue(), encoding="ascii")

    def write_sta(self, path: Path) -> None:
        lines = listings.status_lines(self._stages, self._iterations)
        path.write_text("".join(lines), encoding="ascii")

    def _with_deck_nodes(
        self, stage: Stage, nodal: dict[str, Floats], references: dict[int, dict[str, Any]]
    ) -> None:
        """Print what the deck asks for, and add the nodes of its springs to the fields."""
        listing, loaded = self._listing, self._loaded
        assert listing and loaded
        whole = {}
        for variable, name, key in (("U", "DISP", "displacement"), ("RF", "FORC", "force")):
            values = whole[variable] = np.zeros((len(listing.labels), 3))
            for row, entry in references.items():
                values[row] = entry[key]
            values[loaded.raw_nodes] = nodal[name][: len(loaded.raw_nodes)]
        segments = _SEGMENTS if self._case.physics is Physics.AXISYMMETRIC else 1
        shown = whole | {"RF": whole["RF"] / segments}
        for request in listing.prints[stage.step]:
            self._dat.writelines(listings.printed(request, stage.total_time, listing.labels, shown))
        more = {"points": listing.points, "DISP": whole["U"], "FORC": whole["RF"]}
        for name, values in nodal.items():
            none = np.zeros((len(listing.on_links), values.shape[1]))
            nodal[name] = np.vstack(
                [values, more[name][listing.on_links] if name in more else none]
            )

    def _write(
        self, cells: list[tuple[str, Ints]], nodal: dict[str, Floats], increment: int, stage: Stage
    ) -> None:
        labels = self._node_labels(len(nodal["points"]))
        order = np.argsort(labels)
        points = nodal.pop("points")
        if self._frd is None:
            self._frd = tempfile.TemporaryFile("w+", encoding="ascii")  # noqa: SIM115
            heading = self._case.deck.heading if self._case.deck else ()
            frd.write_mesh(
                self._frd, heading, labels[order], points[order], self._cells(cells, labels)
            )
        fields = {name: values[order] for name, values in nodal.items()}
        frame = frd.Frame(stage.step + 1, increment, stage.total_time, fields)
        frd.write_frame(self._frd, labels[order], frame, self._frames + 1)

    def _node_labels(self, count: int) -> Ints:
        """Of the mesh's nodes, and then of those on springs."""
        own = self._loaded.node_labels if self._loaded else np.empty(0, np.int64)
        every = self._listing.labels if self._listing else own
        linked = every[self._listing.on_links] if self._listing else own[:0]
        new = every.max(initial=0) + 1 + np.arange(count - len(own) - len(linked))
        return _usable(np.concatenate([own, new, linked]))

    def _cells(self, cells: list[tuple[str, Ints]], labels: Ints) -> list[frd.Cells]:
        """A cell is known by its corners. Those that are not the file's are numbered on."""
        nodes = [own[:, : ELEMENTS[kind].corners] for kind, own in cells]
        keys = np.concatenate([face_keys(own, len(labels)) for own in nodes])
        numbers = np.zeros(len(keys), np.int64)
        if self._loaded:
            corners = (b.nodes[:, : b.element.corners] for b in self._loaded.mesh.blocks)
            known = np.concatenate([face_keys(own, len(labels)) for own in corners])
            order = np.argsort(known)
            at = positions_in(known[order], keys)
            numbers = np.append(self._loaded.cell_labels[order], 0)[at]
        numbers[numbers == 0] = numbers.max() + 1 + np.arange(np.sum(numbers == 0))
        parts = np.split(_usable(numbers), np.cumsum([len(own) for own in nodes]))
        return [
            frd.Cells(kind, np.sort(own), labels[members[np.argsort(own)]])
            for (kind, members), own in zip(cells, parts, strict=False)
        ]


def _usable(labels: Ints) -> Ints:
    """Instances repeat their numbers, and some formats count from 0."""
    fits = labels.min() > 0 and labels.max() <= frd.LARGEST_LABEL
    return labels if fits and len(np.unique(labels)) == len(labels) else 1 + np.arange(len(labels))


@contextmanager
def _as_output_error() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = f"the results could not be kept there: {error.strerror}"
        raise OutputError(f"{tempfile.gettempdir()}: {cause}. Set TMPDIR to another.") from error


def _gathered(model: Model, piece: Piece, forces: Floats) -> dict[str, Floats]:
    """Collective. The points and the file's fields, in the order of the nodes' numbers."""
    data, copies = piece.point_data, model.domain.copies
    firsts = copies.first[: len(piece.points)]
    fields = {
        "points": piece.points,
        "DISP": data["displacement"],
        "STRESS": data["stress"],
        "TOSTRAIN": data["strain"],
        "FORC": in_space(forces[firsts]),
    }
    if model.contacts:
        fields["CONTACT"] = _contact_columns(data)
    own = copies.owned[firsts]
    nodes, *columns = model.domain.comm.send(
        np.zeros(own.sum(), np.int32), data["node"][own], *(field[own] for field in fields.values())
    )
    order = np.argsort(nodes)
    return {name: values[order] for name, values in zip(fields, columns, strict=True)}


def _gathered_cells(model: Model, piece: Piece) -> list[tuple[str, Ints]]:
    """Collective."""
    comm, numbers = model.domain.comm, piece.point_data["node"].astype(np.int64)
    return [
        (kind, comm.send(np.zeros(len(nodes), np.int32), numbers[nodes])[0])
        for kind, nodes in piece.cells
    ]


def _contact_columns(data: dict[str, Floats]) -> Floats:
    """The first tangent is the direction of the shear, or of the slip where there is none."""
    none = np.zeros(data["displacement"].shape)
    slips, shears = data.get("slip", none), data.get("tangential_traction", none)
    first = unit(np.where(shears.any(1, keepdims=True), -shears, slips))
    along = np.sum(slips * first, 1)
    across = np.linalg.norm(slips - along[:, None] * first, axis=1)
    gaps = np.nan_to_num(data["gap"], posinf=0)
    sizes = np.linalg.norm(shears, axis=1)
    return np.column_stack([gaps, along, across, data["contact_pressure"], sizes, 0 * sizes])
