"""B as row blocks: their order and names, and general equations among them."""

import numpy as np
import pytest
import scipy.sparse as sp
from bodies import whole
from cases import CLAMPED, FLOOR, SYMMETRY, block, held
from hypothesis import given
from hypothesis import strategies as st

import ddmprgp
from ddmprgp.constraints.block import Kind, row_name
from ddmprgp.model import building as model
from ddmprgp.model.joints.equations import Equations


def level(group, axis, repeats=1, value=0.0):
    """Equations that move all nodes of a group alike along one axis."""

    def build_equations(domain, *_):
        copies, axes = domain.copies, domain.case.physics.components
        members = domain.mesh.groups[group].nodes
        nodes = copies.numbers[members[copies.owned[members]]]
        first = int(domain.comm.min(nodes.min(initial=domain.nodes)))
        nodes = nodes[nodes != first]
        columns = np.column_stack([nodes, np.full(len(nodes), first)]) * axes + axis
        entries = np.tile([1.0, -1.0], len(nodes)), columns.ravel(), 2 * np.arange(len(nodes) + 1)
        rows = sp.csr_array(entries, (len(nodes), domain.nodes * axes))
        return [Equations("level[0]", rows, nodes, np.full(len(nodes), value))] * repeats

    return build_equations


@pytest.mark.parametrize("solver", ["mprgp=long", "mprgp=paper", "direct=always"])
@pytest.mark.parametrize("repeats", [1, 2])
def test_a_level_top_spreads_a_force_on_its_edge_evenly(comm, monkeypatch, solver, repeats):
    """With two copies of the equations, the rows depend on each other."""
    monkeypatch.setattr(model, "build_equations", level("zmax", 2, repeats))
    case = block(
        mesh={"box": {"size": [2, 1, 1], "cells": [6, 4, 1]}},
        decomposition={"subdomains": [3, 2, 1]},
        support=SYMMETRY,
        # Half of the force is on the top's edge, and the floor takes the other half directly.
        load=[{"on": "xmin", "force": [0, 0, -840]}, {"on": "zmax", "pressure": 210}],
        obstacle=[{"on": "zmin", "plane": FLOOR}],
    )
    result = ddmprgp.solve(case, comm, overrides=[f"solver.{solver}"])
    assert result.converged, result.summary["message"]
    exact = result.points * [3e-4, 3e-4, -1e-3] * 2
    np.testing.assert_allclose(result.point_data["displacement"], exact, atol=1e-9)


def test_equations_and_supports_share_nodes(comm, monkeypatch):
    monkeypatch.setattr(model, "build_equations", level("zmax", 2))
    case = block(support=[held("xmin", **CLAMPED)], load=[{"body_force": [0, 0, -50]}])
    result = ddmprgp.solve(case, comm)
    fields = whole(comm, result)
    assert result.converged
    assert np.abs(fields["displacement"][fields["points"][:, 2] == 1, 2]).max() < 1e-12
    assert max(result.summary["checks"].values()) < 1e-7


def test_an_equation_that_supports_contradict_is_refused(comm, monkeypatch):
    monkeypatch.setattr(model, "build_equations", level("xmin", 2, value=0.1))
    with pytest.raises(ddmprgp.InputError, match=r"level\[0\]: the supports alone contradict it"):
        ddmprgp.solve(block(support=[held("xmin", **CLAMPED)]), comm)


@pytest.mark.parametrize("changed", [level("zmax", 2, value=1e-4), level("zmax", 1), lambda *_: []])
def test_a_checkpoint_of_other_equations_is_refused(comm, monkeypatch, shared_path, changed):
    case = block(support=[held("zmin", **CLAMPED)], load=[{"body_force": [50, 0, 0]}])
    monkeypatch.setattr(model, "build_equations", level("zmax", 2))
    ddmprgp.solve(case, comm, output=shared_path / "out", overrides=["solver.max_steps=2"])
    monkeypatch.setattr(model, "build_equations", changed)
    with pytest.raises(ddmprgp.InputError, match=r"cannot restart.*equations"):
        ddmprgp.solve(case, comm, output=shared_path / "out", restart=True)


_ROWS = st.tuples(st.sampled_from(Kind), st.integers(0, 2**40), st.integers(0, 2047))


@given(_ROWS, _ROWS)
def test_rows_have_names_of_their_own(one, other):
    assert (row_name(*one) == row_name(*other)) == (one == other)


def test_the_names_of_checkpoint_format_1_stay():
    assert [row_name(kind, 5, 1) for kind in list(Kind)[:4]] == [327684, 327685, 327686, 327687]
