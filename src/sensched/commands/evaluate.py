"""`sensched evaluate`: score saved runs, or the baselines alone."""

import shutil
from pathlib import Path
from typing import Any

import numpy as np

from sensched.atomic import replacing
from sensched.checks import InputError
from sensched.commands.jobs import Job, shown
from sensched.commands.scenarios import build_channels, build_scenario, generators, warn_if_unstable
from sensched.commands.scoring import Scoreboard
from sensched.files.runs import CHECKPOINT, CONFIG, HISTORY, RESULTS, RUN_FILES, RUN_FORMAT, Run, find_runs
from sensched.files.schedulers import SCHEDULER_FILE, load_policy
from sensched.model.scenario import Scenario
from sensched.report.comparison import comparison_table
from sensched.report.formats import print_table


def evaluate(job: Job) -> float:
    """Returns the agent's average cost or, without one, the best baseline's; the mean for a sweep."""
    if job.config["run"] is None:
        return _score(job, Run(job.folder), job.config, build_scenario(job.config), None)
    if fixed := job.given("system", "agent", "episodes", "seed"):
        raise InputError(f"{fixed[0]} belongs to the saved run; set evaluation, baseline or channel instead")
    root = Path(str(job.config["run"])).expanduser().absolute()
    if not (trained := [run for run in find_runs(root) if run.scheduler.exists()]):
        raise InputError(f"{shown(root)} holds no {SCHEDULER_FILE}; finish its training with resume=")
    return float(
        np.mean([_score_saved(job, run, Run(job.folder / run.folder.relative_to(root))) for run in trained])
    )


def _score_saved(job: Job, saved: Run, output: Run) -> float:
    config, scenario = saved.read(CONFIG), saved.scenario
    # Baselines come from this command alone: a saved config could name any code as a policy.
    given = job.given("evaluation", "optimum", "channel")
    config = job.applied_to(config, ["baseline", "run", *given, *["channel"] * bool(job.given("channel"))])
    config["overrides"] |= {name: job.config["overrides"][name] for name in given}
    if job.given("channel"):
        channels = build_channels(config["channel"], len(scenario.processes), generators(job.config)[1])
        if (channels.count, channels.levels) != (scenario.channels.count, scenario.channels.levels):
            raise InputError("channel must have as many channels and reported levels as the run trained on")
        scenario = Scenario(scenario.processes, channels)
    return _score(job, output, config, scenario, saved)


def _score(job: Job, output: Run, config: dict[str, Any], scenario: Scenario, saved: Run | None) -> float:
    if job.in_sweep and output.has(RESULTS) and output.read(CONFIG) == config | {"format": RUN_FORMAT}:
        results = output.read(RESULTS)
    else:
        # A sweep may start an interrupted evaluation again, but never writes over a training run.
        output.refuse_to_overwrite(*((RESULTS, CHECKPOINT) if job.in_sweep else RUN_FILES))
        warn_if_unstable(scenario)
        agent = load_policy(saved.scheduler) if saved else None
        with job.progress() as progress:
            results = Scoreboard(scenario, config, progress).results(agent)
        with output.locked():
            output.begin(config, scenario)
            # With these the folder is complete, and can be reported like the run that it scores.
            for name in (SCHEDULER_FILE, HISTORY):
                if saved and saved.has(name):
                    with replacing(output.folder / name) as scratch:
                        shutil.copyfile(saved.folder / name, scratch)
            output.write(RESULTS, results)
    print_table(comparison_table(results, config["agent"]["name"]))
    print(f"Saved in {shown(output.folder)}")
    return results["policies"][results["paired_with"]]["average_cost"]
