"""CalculiX, as the tests run it."""

import os
import shutil

import pytest

needs_calculix = pytest.mark.skipif(
    not shutil.which("ccx") and not os.environ.get("WITH_CALCULIX"), reason="needs ccx"
)
