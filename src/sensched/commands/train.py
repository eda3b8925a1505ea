"""`sensched train`: train an agent, export its scheduler, and compare it with the baselines."""

import logging
import shlex
import sys
from dataclasses import replace
from pathlib import Path

from sensched import compat
from sensched.analysis.scoring.results import Results
from sensched.checks import InputError
from sensched.commands.jobs import Job, say_how_to_report, short_path
from sensched.problem.scenario import Scenario
from sensched.report.comparison import brief_table
from sensched.report.terminal import print_table, say
from sensched.settings.run_config import RunConfig, Section
from sensched.storage.runs import CONFIG, RESULTS, RUN_FILES, Run
from sensched.targets import targets_in
from sensched.tasks import resuming
from sensched.tasks.building.assembly import build_scenario
from sensched.tasks.named_code import check_parts_are_named, named_baselines
from sensched.tasks.spare_core import has_spare_core
from sensched.tasks.training import train_in_folder

log = logging.getLogger(__name__)

# Larger runs would gain little from a second process, and hold their lookup tables twice.
MOST_FORKED_SENSORS = 100


def train(job: Job) -> float:
    """Returns the agent's average cost or, in a search, its objective."""
    given = job.config
    run = _run_folder(job)
    with run.locked():
        scenario = build_scenario(given) if given.resume is None else None
        config = _config_for(run, job, scenario)
        baselines = named_baselines(config, given)
        reused = resuming.is_finished(run, config, baselines, job.in_search)
        if not reused:
            check_parts_are_named(config, given)
            _train(job, run, config, baselines, scenario or resuming.resumed_scenario(run, config))
        results = Results.from_dict(run.read(RESULTS))
    _print_results(job, run, config, results, reused)
    return job.result_of(results)


def _run_folder(job: Job) -> Run:
    given = job.config
    if given.run is not None:
        raise InputError("run= is for evaluate and report; to go on training, use resume=")
    if given.trainer.get("max_epochs") is not None:
        job.refuse("and trainer.max_epochs say the same thing: give one", "episodes")
    if given.resume is None:
        return Run(job.folder)
    run = Run(Path(str(given.resume)).expanduser().absolute())
    # Asked before locking, which would make the folder.
    resuming.check_is_training(run, short_path(run.folder))
    return run


def _config_for(run: Run, job: Job, scenario: Scenario | None) -> RunConfig:
    """A job of a sweep may find its own earlier work in the folder. Otherwise it takes `resume=` to go on."""
    if job.config.resume is not None:
        return resuming.resumed_config(run, job.config, scenario)
    folder = short_path(run.folder)
    if not (job.in_sweep and run.has(CONFIG)):
        run.refuse_to_overwrite(*RUN_FILES, advice=f", or add resume={folder}")
        return job.config
    try:
        return resuming.resumed_config(run, job.config, scenario)
    except resuming.Changed as change:
        advice = "set a new hydra.sweep.dir"
        raise InputError(f"{folder} holds a run with another {change.setting}: {advice}") from None


def _train(job: Job, run: Run, config: RunConfig, baselines: Section, scenario: Scenario) -> None:
    for name in config.baseline.keys() - baselines.keys():
        settings = [f"+baseline.{name}.{key}={value}" for key, value in targets_in(config.baseline[name])]
        log.warning("to score your policy again, add %s", " ".join(settings))
    fork = _should_fork(job, config, scenario)
    with job.progress() as progress:
        used = replace(config, baseline=baselines)
        trained = train_in_folder(run, scenario, used, config, progress, fork, job.in_sweep, job.in_search)
    if trained.stopped_by == resuming.OUT_OF_TIME:
        command = f"sensched train resume={shlex.quote(short_path(run.folder))}"
        how = "repeat the command" if job.in_sweep else command
        log.warning("the time was up before the last episode ended; to go on: %s", how)


def _should_fork(job: Job, config: RunConfig, scenario: Scenario) -> bool:
    """Jobs of a sweep share the cores, and the user's own code may have side effects."""
    alone = not job.in_sweep and not any(targets_in(config)) and "torch" not in sys.modules
    return alone and scenario.knowledge.sensors <= MOST_FORKED_SENSORS and has_spare_core()


def _print_results(job: Job, run: Run, config: RunConfig, results: Results, reused: bool) -> None:
    if job.in_sweep:
        remark = "already finished, so reused: " if reused else ""
        cost_name = "objective" if job.in_search else "average cost"
        print(f"{run.folder.name}: {remark}{cost_name} {job.result_of(results):.5g}", flush=True)
        return
    print_table(brief_table(results, config.agent_name))
    outcome = "Already finished, so reused from" if reused else "Saved in"
    say(f"{outcome} {short_path(run.folder)}")
    say_how_to_report(run.folder)


compat.keep_old_names(__name__)
