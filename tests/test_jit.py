"""Compiled code runs whether or not its cache can be written."""

import runpy

import numba
import pytest

SOURCE = """
from sensched.jit import compiled

@compiled
def double(x):
    return 2 * x

@compiled(error_model="numpy")
def inverse(x):
    return 1 / x
"""


@pytest.fixture
def source(tmp_path, monkeypatch):
    """A module with compiled functions, whose user has a file where the home folder should be."""
    home = tmp_path / "home"
    home.touch()
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    path = tmp_path / "loops.py"
    path.write_text(SOURCE)
    return path


def test_code_is_compiled_with_its_options_where_no_cache_can_be_written(source):
    # A file in the folder's place stops even the superuser, whom permissions do not.
    (source.parent / "__pycache__").touch()
    loops = runpy.run_path(str(source))
    assert loops["inverse"](0.0) == float("inf")
    assert loops["inverse"].signatures
    assert loops["inverse"].stats.cache_path is None


def test_code_is_cached_beside_its_source_where_that_can_be_written(source):
    assert runpy.run_path(str(source))["double"](21) == 42
    assert list((source.parent / "__pycache__").glob("loops.double-*.nbi"))
