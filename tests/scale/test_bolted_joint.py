import pytest
from meshers import parts  # noqa: F401
from peer import needs_calculix

import ddmprgp

# isort: split
from assemblies.decks import Pose, calculix_bolt_force, calculix_force, write_case
from assemblies.designs import design


@needs_calculix
def test_a_bolted_joint_agrees_with_calculix(tmp_path):
    joint = design(501, fineness=0.7)
    summary = ddmprgp.solve(write_case(joint, Pose(), tmp_path)).summary
    pull, force = calculix_force(joint, tmp_path, 150)[2], summary["bolts"][0]["force"]
    assert summary["supports"][-1]["force"][2] == pytest.approx(pull, rel=0.01)
    assert force == pytest.approx(calculix_bolt_force(tmp_path), rel=0.01)
    assert force > 1.1 * joint.bolt[2]
