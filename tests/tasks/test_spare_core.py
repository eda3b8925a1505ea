"""Work on a spare core gives what it would have given in place, and leaves no process behind."""

import multiprocessing
import os
import subprocess
import sys
import time
from functools import partial

import pytest

from sensched import InputError, Plan, load_scenario
from sensched.analysis.progress import silent
from sensched.tasks.scoring import Scoreboard
from sensched.tasks.spare_core import on_spare_core

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks"),
    pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning"),
]


@pytest.mark.parametrize("fork", [True, False])
def test_progress_and_shared_objects_are_the_callers_own(fork):
    shared, seen = [1, 2], []

    def work(progress):
        progress("half", 0.5)
        return os.getpid(), shared, progress

    def listen(*message):
        seen.append(message)

    with on_spare_core(work, listen, [shared], fork) as result:
        process, returned, progress = result()
    assert (process != os.getpid()) == fork
    assert returned is shared and progress is listen and seen == [("half", 0.5)]


def test_the_baselines_score_the_same_in_either_process():
    scenario = load_scenario("tiny_3x2")
    score = partial(
        Scoreboard, scenario, Plan(800, 20), {"random": {}, "index": {}, "periodic": {"length": 3}}, {}
    )
    with on_spare_core(score, silent, [scenario]) as scored:
        assert scored().results() == score(silent).results()


def test_an_error_is_raised_in_the_caller_and_printed_nowhere(capfd):
    def work(progress):
        raise InputError("baseline.index.success is too large")

    with on_spare_core(work, silent) as result, pytest.raises(InputError, match="too large"):
        result()
    assert capfd.readouterr() == ("", "")


def test_the_caller_takes_over_from_a_helper_that_dies():
    caller = os.getpid()
    with on_spare_core(lambda _: "done here" if os.getpid() == caller else os._exit(9), silent) as result:
        assert result() == "done here"


def test_the_helper_ends_when_its_result_is_not_wanted():
    others = set(multiprocessing.active_children())
    with on_spare_core(lambda _: time.sleep(600), silent):
        [helper] = set(multiprocessing.active_children()) - others
    assert not helper.is_alive()


def test_the_helper_ends_when_its_caller_is_killed():
    program = (
        "import os, time\n"
        "from sensched.tasks.spare_core import on_spare_core\n"
        "with on_spare_core(lambda _: time.sleep(100), print):\n"
        "    os.kill(os.getpid(), 9)\n"
    )
    # The output pipe stays open for as long as either process lives.
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, timeout=60).returncode == -9
