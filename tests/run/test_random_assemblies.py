"""A quick sample of the random assemblies. `make sweep` runs 600."""

import pytest
from meshers import parts  # noqa: F401
from peer import needs_calculix

# isort: split
from assemblies.trial import run_trial


@pytest.mark.parametrize("seed", [0, 1, 8, 12, 15, 18, 19, 20, 34, 36, 37, 417, 506, 510, 512])
def test_it_keeps_the_invariants(tmp_path, seed):
    trial = run_trial(seed, tmp_path, peer_seconds=0)
    assert (trial.wrong, trial.unsolved) == ([], [])
    assert set(trial.differences) == {"moved", "swapped"}


@needs_calculix
@pytest.mark.parametrize("seed", [1, 19, 34, 39])
def test_it_agrees_with_calculix(tmp_path, seed):
    trial = run_trial(seed, tmp_path, peer_seconds=60)
    assert trial.wrong == []
    assert "CalculiX" in trial.differences
