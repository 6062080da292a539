import json

import numpy as np
import pytest
from launching import require_petsc, run_cli

pytestmark = pytest.mark.timeout(600)


def test_the_flange_keeps_its_forces_in_balance(tmp_path):
    require_petsc()
    assert run_cli("example", "flange", cwd=tmp_path).returncode == 0
    done = run_cli(
        "solve", "flange.toml", "--set=mesh.refine=0", cwd=tmp_path, ranks=2, timeout=500
    )
    assert done.returncode == 0, done.stderr
    preloaded, loaded = json.loads((tmp_path / "flange.out/summary.json").read_text())["load_steps"]
    assert [bolt["force"] for bolt in preloaded["bolts"]] == pytest.approx([30000] * 8, rel=1e-4)
    for step, pull in ((preloaded, 0), (loaded, 50265)):
        seals = [pair for pair in step["contacts"] if "gasket" in pair["between"]]
        clamp = sum(bolt["force"] for bolt in step["bolts"]) - pull
        assert len(step["contacts"]) == 18
        assert np.abs([pair["force"][2] for pair in seals]) == pytest.approx([clamp] * 2, rel=1e-3)
