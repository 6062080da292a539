"""Nothing on a rank follows the size of the whole model. `make test-scale` runs these."""

from pathlib import Path

import pytest
from counting import box, counted, two_bodies
from launching import require_petsc, run_python

pytestmark = pytest.mark.timeout(1500)


@pytest.mark.parametrize("model", [box, two_bodies])
def test_the_busiest_rank_hardly_notices_more_ranks(model, tmp_path):
    require_petsc()
    few, some, many = (counted(model, across, tmp_path / str(across)) for across in (2, 3, 4))
    if not few["messages"]:
        pytest.skip("needs Open MPI, whose monitor counts the messages")
    assert many["unknowns"] > 2.2 * some["unknowns"]
    # On 8 ranks none has neighbours all round, so only the memory compares.
    assert some["memory"] <= 1.25 * few["memory"]
    for count in ("bytes", "messages", "memory"):
        assert many[count] <= 1.25 * some[count], count
    assert many["reductions"] <= 1.25 * some["reductions"]
    assert many["clusters"] <= 2 * 64
    assert "pickled gathers" not in many


def test_shares_of_over_two_gibibytes_arrive():
    run = run_python(Path(__file__).with_name("large_shares.py"), ranks=4, timeout=900)
    assert run.returncode == 0, run.stderr
    cells, sent, longest = map(int, run.stdout.split())
    assert cells == 320**3
    assert min(sent, longest) > 2**31
