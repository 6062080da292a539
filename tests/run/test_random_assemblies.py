"""A quick sample of the random assemblies. `make sweep` runs 500."""

import os
import shutil

import pytest

try:
    import gmsh  # noqa: F401
except (ImportError, OSError) as error:
    pytest.skip(f"needs Gmsh and its libraries: {error}", allow_module_level=True)

from assemblies.trial import run_trial


@pytest.mark.parametrize("seed", [0, 1, 8, 12, 15, 18, 19, 20, 34, 36, 37, 417])
def test_it_keeps_the_invariants(tmp_path, seed):
    trial = run_trial(seed, tmp_path, peer_seconds=0)
    assert (trial.wrong, trial.unsolved) == ([], [])
    assert set(trial.differences) == {"moved", "swapped"}


@pytest.mark.skipif(
    not shutil.which("ccx") and not os.environ.get("WITH_CALCULIX"), reason="needs ccx"
)
@pytest.mark.parametrize("seed", [1, 19, 34, 39])
def test_it_agrees_with_calculix(tmp_path, seed):
    trial = run_trial(seed, tmp_path, peer_seconds=60)
    assert trial.wrong == []
    assert "CalculiX" in trial.differences
