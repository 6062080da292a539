"""The cases of the folder of faults beside the project that need ties or further elements."""

from pathlib import Path

import pytest

import ddmprgp

FAULTS = Path(__file__).parents[3] / "shared" / "faults"


@pytest.mark.skipif(not FAULTS.is_dir(), reason="there is no folder of faults beside the project")
@pytest.mark.parametrize(
    ("name", "lowest"),
    [
        ("tie-ignored", -0.002184),  # these two are CalculiX's
        ("strip-of-c3d8i", -0.8555),
        ("collapsed-hexahedra", -4.7619e-4),
        ("quadratic-wedges", -4.7619e-4),
        ("pyramids", -9.5238e-4),
    ],
)
def test_it_has_the_right_displacement(name, lowest):
    summary = ddmprgp.solve(FAULTS / name / "case.toml").summary
    assert summary["displacement"]["min"][2] == pytest.approx(lowest, rel=2e-4)
