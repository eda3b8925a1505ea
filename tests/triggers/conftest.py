import pytest
from helpers import run, write_readings
from trigger_inputs import QUICK, VALUES


@pytest.fixture(scope="session")
def file(tmp_path_factory):
    return write_readings(VALUES, tmp_path_factory.mktemp("readings") / "readings.csv")


@pytest.fixture(scope="session")
def folder(file, tmp_path_factory):
    """A run on a link that loses nothing. Tests must not change it."""
    aim = ["triggers.packets=0.5", "triggers.success=1", "evaluation.warmup=1400"]
    return run("triggers", tmp_path_factory.mktemp("run"), file, *aim, *QUICK)
