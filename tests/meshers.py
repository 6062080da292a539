"""Gmsh. A module of tests that imports this skips without it."""

import pytest

try:
    import gmsh
except (ImportError, OSError) as error:
    pytest.skip(f"needs Gmsh and its libraries: {error}", allow_module_level=True)

from assemblies import parts

__all__ = ["gmsh", "parts"]
