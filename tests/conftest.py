import logging

import pytest
from helpers import BRIEF, run
from hypothesis import settings
from threadpoolctl import threadpool_limits

from sensched.analysis.bounds.best import quick_optimum
from sensched.analysis.optimum import truncation
from sensched.gc_tuning import collect_rarely
from sensched.storage.scenario_file import shipped_names
from sensched.training.export import trained_policy

collect_rarely()
settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=25)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.get_closest_marker("slow_but_first") and any(item.callspec.indices.values()):
            item.add_marker("slow")


@pytest.fixture(autouse=True, scope="session")
def one_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def isolated(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # A command takes the library's warnings over, which would hide them from later tests.
    logger = logging.getLogger("sensched")
    logger.handlers, logger.propagate = [], True
    # A library that an earlier test loaded may print all warnings.
    root = logging.getLogger()
    root.handlers = [handler for handler in root.handlers if type(handler).__module__.startswith("_pytest")]


@pytest.fixture
def shortcut(request, monkeypatch):
    """Like `monkeypatch.setattr`, for a change that only saves time. A slow test runs without any."""
    if request.node.get_closest_marker("slow"):
        return lambda *_: None
    return monkeypatch.setattr


@pytest.fixture(autouse=True)
def quick_figures(shortcut):
    """What figures show of a policy comes from a short run, and their files have few pixels."""
    shortcut("sensched.analysis.scoring.behaviour.SLOTS", 200)
    shortcut("sensched.report.style.DOTS_PER_INCH", 50)


@pytest.fixture(autouse=True, scope="session")
def each_quick_optimum_once():
    """Most runs are on a few shipped scenarios, and their bound would take longer than their training."""
    shipped = shipped_names()
    solved = {}

    def remembered(scenario):
        if scenario.name not in shipped:
            return quick_optimum(scenario)
        key = (scenario.name, truncation.SAMPLED_SLOTS)
        if key not in solved:
            solved[key] = quick_optimum(scenario)
        return solved[key]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sensched.tasks.scoring.quick_optimum", remembered)
        yield


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """Gives the folder of a brief run on set_04 with these overrides. Tests must not change it."""
    folders = {}

    def folder_of(*overrides):
        if overrides not in folders:
            folder = tmp_path_factory.mktemp("run")
            folders[overrides] = run("train", folder, "system=frozen", *BRIEF, *overrides)
        return folders[overrides]

    return folder_of


@pytest.fixture
def short_tables(shortcut):
    """Unless told a length, the search for a periodic schedule tries only four, and few slotframes."""
    shortcut("sensched.analysis.periodic.search.SHORT_LENGTHS", range(1, 5))
    shortcut("sensched.analysis.periodic.search.TURNS", ())
    shortcut("sensched.analysis.periodic.slotframes.TRIES_PER_CELL", 20)


@pytest.fixture
def rough(shortcut, short_tables):
    """Cuts short the simulations that only make an answer more exact, for tests of how parts fit together."""
    shortcut(truncation, "SAMPLED_SLOTS", 20)
    shortcut("sensched.scheduling.future_weights.SLOTS", 20)

    def briefly_checked(scenario, agent, slots=10):
        return trained_policy(scenario, agent, slots)

    shortcut("sensched.training.module.trained_policy", briefly_checked)


@pytest.fixture
def offline_ray(tmp_path_factory, monkeypatch):
    """Keeps Ray from two requests that it makes even when usage reports are off."""
    # `ray start` reports that they are off, unless it has no address for that.
    monkeypatch.setenv("RAY_USAGE_STATS_REPORT_URL", "")
    # Ray asks the clouds' metadata services where it runs, unless this file tells it.
    home = tmp_path_factory.mktemp("home")
    (home / "ray_bootstrap_config.yaml").write_text("provider: {type: local}")
    monkeypatch.setenv("HOME", str(home))
