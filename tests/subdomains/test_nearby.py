import numpy as np
import pytest
from bodies import body, together

from subdomains.contact import nearby
from subdomains.mesh.topology import Topology


@pytest.mark.parametrize("across", [3, 9])
def test_a_grid_of_bodies_looks_only_at_its_neighbours(across, monkeypatch):
    corners = 1.01 * np.array(list(np.ndindex(across, across)))
    mesh = together(**{str(low): body("quad4", [2, 3], low, low + 1) for low in corners})
    looks, facing_faces = [], nearby.facing_faces
    monkeypatch.setattr(nearby, "facing_faces", lambda *a: looks.append(a) or facing_faces(*a))
    found = list(
        nearby.Assembly.of(mesh, Topology.of(mesh), 0).neighbours(np.full(across**2, 0.02))
    )
    assert len(found) == 2 * across * (across - 1)
    assert [own.areas.sum() for own in found] == pytest.approx([1] * len(found))
    assert np.concatenate([own.gaps for own in found]) == pytest.approx(0.01)
    assert len(looks) <= 4 * across**2
