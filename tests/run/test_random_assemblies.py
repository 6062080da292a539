"""A quick sample of the random assemblies. `make sweep` runs 600."""

import numpy as np
import pytest
from meshers import parts  # noqa: F401
from peer import needs_calculix

import ddmprgp

# isort: split
from assemblies.decks import Pose, calculix_bolt_force, calculix_force, write_case
from assemblies.designs import design
from assemblies.trial import run_trial


@pytest.mark.parametrize("seed", [0, 1, 8, 12, 15, 18, 19, 20, 34, 36, 37, 417])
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


@needs_calculix
def test_a_bolted_joint_agrees_with_calculix(tmp_path):
    joint = design(501)
    summary = ddmprgp.solve(write_case(joint, Pose(), tmp_path)).summary
    pull = calculix_force(joint, tmp_path, 150)
    assert summary["supports"][-1]["force"][2] == pytest.approx(pull[2], rel=0.01)
    assert summary["bolts"][0]["force"] == pytest.approx(calculix_bolt_force(tmp_path), rel=0.01)
    assert not np.isclose(summary["bolts"][0]["force"], joint.bolt[2], rtol=0.1)
