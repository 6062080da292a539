"""Public benchmarks, on meshes from Gmsh. The values are those of code_aster and NAFEMS."""

import numpy as np
import pytest
from bodies import arrays, body, together
from cases import held
from meshers import parts

import ddmprgp

pytestmark = pytest.mark.odd_ranks
KINDS = {3: "tri3", 4: "quad4", 6: "tri6", 8: "quad8"}


def plane_mesh(**bodies):
    points, cells, groups, first = [], [], {}, 0
    for name, part in bodies.items():
        count = sum(len(nodes) for _, nodes, _ in part.blocks)
        shift = sum(map(len, points))
        cells += [(KINDS[nodes.shape[1]], nodes + shift) for _, nodes, _ in part.blocks]
        groups[name], first = {"cells": first + np.arange(count)}, first + count
        points.append(part.points[:, :2])
    return {"points": np.vstack(points), "cells": cells, "groups": groups}


def at(fields, point):
    distances = np.linalg.norm(fields["points"][:, :2] - point, axis=1)
    return fields["displacement"][distances < 1e-9]


def test_ssnv128_a_plate_slides_on_a_rough_floor(solved):
    _, fields = solved(
        {"box": {"size": [40, 40], "cells": [32, 32]}},
        "plane-strain",
        solver={"rtol": 1e-6},
        material=[{"young": 130e3, "poisson": 0.2}],
        support=[held("xmax", x=0)],
        equation=[{"terms": [{"at": [40, 0], "y": 1}]}],
        load=[{"on": "ymax", "pressure": 50}, {"on": "xmin", "pressure": 150}],
        obstacle=[
            {"on": "ymin", "plane": {"point": [0, 0], "normal": [0, 1]}, "friction": {"coulomb": 1}}
        ],
    )
    slid = [1e3 * at(fields, (x, 0))[0, 0] for x in (0, 1.25, 5, 7.5, 11.25)]
    assert slid == pytest.approx([28.6, 27.2, 22.8, 19.8, 15.0], rel=0.05)  # its own tolerance


@pytest.mark.parametrize(("friction", "sinks"), [(0, (0.132, 0.1334)), (0.1, (0.130, 0.1312))])
def test_the_rounded_punch_of_r0094(solved, friction, sinks):
    """code_aster's results lie within 0.001 of the first. The second is CalculiX 2.20's."""
    meshing = parts.Meshing(2, 2, "simplex", 14, ((40, 0, 1.5),))
    mesh = plane_mesh(
        punch=parts.rounded_punch(meshing, 50, 100, 10),
        foundation=parts.block(meshing, [0, -200, 0], [100, 0, 0]),
    )
    _, fields = solved(
        mesh,
        "axisymmetric",
        solver={"rtol": 1e-6},
        material=[
            {"on": "punch", "young": 210e3, "poisson": 0.3},
            {"on": "foundation", "young": 70e3, "poisson": 0.3},
        ],
        support=[held("ymin", x=0, y=0)],
        load=[{"on": "ymax", "pressure": 100}],
        contact=[{"between": ["punch", "foundation"], "friction": {"coulomb": friction}}],
    )
    published, calculix = sinks
    assert -at(fields, (0, 0))[:, 1] == pytest.approx(calculix, rel=0.005)
    assert -at(fields, (0, 0))[:, 1] == pytest.approx(published, rel=0.02)


@pytest.mark.parametrize("share", [0.99, 1.01])
def test_the_wedge_of_cgs4_slips_at_its_limit(comm, share):
    mu, slope = 0.2, 0.1

    def lower(unit):
        return unit * np.column_stack([1 + 0 * unit[:, 0], 1 + 6 * slope * unit[:, 0]])

    def upper(unit):
        floor = slope * (1 + 4 * unit[:, 0])
        return np.column_stack([unit[:, 0], floor + (1.2 - floor) * unit[:, 1]])

    mesh = together(
        base=body("quad4", [9, 3], 0, [6, 1], lower),
        wedge=body("quad4", [7, 3], [1, 1], [5, 2], upper),
    )
    weight = 4 * (1.2 - 3 * slope)
    push = share * weight * (slope + mu) / (1 - slope * mu)
    case = {
        "mesh": arrays(mesh),
        "model": {"physics": "plane-strain"},
        "material": [{"young": 206e3, "poisson": 0.3, "density": 1}],
        "support": [held("ymin", x=0, y=0)],
        "load": [{"on": "wedge", "gravity": [0, -1]}, {"on": "wedge_xmin", "force": [push, 0]}],
        "contact": [{"within": 0.01, "friction": {"coulomb": mu}}],
    }
    reason = ddmprgp.solve(case, comm).summary["reason"]
    assert reason == ("rtol" if share < 1 else "no_solution")
