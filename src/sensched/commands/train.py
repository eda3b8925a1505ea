"""`sensched train`: train an agent, export its scheduler, and compare it with the baselines."""

import logging
import shlex
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from sensched import compat
from sensched.analysis.scoring.results import Results
from sensched.checks import InputError
from sensched.commands.jobs import Job, short_path
from sensched.problem.scenario import Scenario
from sensched.report.comparison import results_table
from sensched.report.terminal import print_table
from sensched.settings.run_config import RunConfig, Section
from sensched.storage.runs import CONFIG, RESULTS, RUN_FILES, SCENARIO, Run
from sensched.targets import is_named, targets_in
from sensched.tasks import resuming
from sensched.tasks.building.assembly import build_scenario, generators
from sensched.tasks.building.channels import build_channels
from sensched.tasks.spare_core import has_spare_core
from sensched.tasks.training_runs import train_in_folder

log = logging.getLogger(__name__)

# Larger runs would gain little from a second process, and hold their tables twice.
MOST_FORKED_SENSORS = 100


def train(job: Job) -> float:
    """Returns the agent's average cost or, in a search, its objective."""
    given = RunConfig.from_dict(job.config)
    run = _run_folder(job, given)
    with run.locked():
        if given.resume is None:
            config = given
            if job.in_sweep and run.has(CONFIG):
                config = resuming.with_saved_agent(RunConfig.from_dict(run.read(CONFIG)), given)
            scenario = _new_scenario(job, run, config)
        else:
            config = _resumed_config(job, run)
            scenario = None
        baselines = _named_baselines(config, given)
        reused = resuming.is_finished(run, config) and _has_scored(run, baselines, job.in_search)
        if not reused:
            _check_parts_are_named(config, given)
            _train(job, run, config, baselines, scenario or _saved_scenario(run, config))
        results = Results.from_dict(run.read(RESULTS))
    _print_results(job, run, config, results, reused)
    return job.result_of(results)


def _run_folder(job: Job, given: RunConfig) -> Run:
    if given.run is not None:
        raise InputError("run= is for evaluate and report; to go on training, use resume=")
    if given.trainer.get("max_epochs") is not None:
        job.refuse("and trainer.max_epochs say the same thing: give one", "episodes")
    if given.resume is None:
        return Run(job.folder)
    run = Run(Path(str(given.resume)).expanduser().absolute())
    # Asked before locking, which would make the folder.
    resuming.saved_training(run, short_path(run.folder))
    return run


def _new_scenario(job: Job, run: Run, config: RunConfig) -> Scenario:
    """A job of a sweep may find its own earlier work in the folder. Anything else there is refused."""
    scenario = build_scenario(config.to_dict())
    if not (job.in_sweep and run.has(CONFIG)):
        run.refuse_to_overwrite(*RUN_FILES, advice=f", or add resume={short_path(run.folder)}")
    elif changed := resuming.changes(run, RunConfig.from_dict(run.read(CONFIG)), config, scenario):
        raise InputError(
            f"{short_path(run.folder)} holds a run with another {changed[0]}: set a new hydra.sweep.dir"
        )
    return scenario


def _resumed_config(job: Job, run: Run) -> RunConfig:
    """The saved config, with those of this command's settings that may change."""
    saved = resuming.saved_training(run, short_path(run.folder))
    defining = job.given(*resuming.DEFINING)
    if job.given("scenario"):
        defining += ["system", "channel"]
    if job.config["agent"].get("kind") == saved.agent.get("kind") == "own":
        # `agent=own` brings no settings of the learner's, so it takes none away.
        defining = [name for name in defining if name != "agent"]
    wanted = RunConfig.from_dict(job.applied_to(saved.to_dict(), defining))
    resuming.refuse_changes(resuming.changes(run, saved, wanted))
    names = job.given(*resuming.ADJUSTABLE, "trainer")
    if "agent.compiled" in job.given("agent"):
        names.append("agent.compiled")
    if {"episodes", "agent.episodes"} & set(job.given("episodes", "agent")):
        names += ["episodes", "trainer.max_epochs"]
    return RunConfig.from_dict(job.applied_to(saved.to_dict(), names))


def _named_baselines(config: RunConfig, given: RunConfig) -> Section:
    """A run folder may come from anyone, so code is imported only if this command names it too."""
    return {
        name: options
        for name, options in config.baseline.items()
        if _targets(options) <= _targets(given.baseline.get(name))
    }


def _check_parts_are_named(config: RunConfig, given: RunConfig) -> None:
    def parts(one: RunConfig) -> Section:
        agent = resuming.with_targets(one.agent)
        return {"agent": agent, "channel": one.channel, "callbacks": one.callbacks, "logger": one.logger}

    if missing := sorted(_targets(parts(config)) - _targets(parts(given))):
        settings = " ".join(f"{name}={target}" for name, target in missing)
        raise InputError(f"opening a run never imports code that its config names; to go on, add {settings}")


def _targets(settings: Any) -> set[tuple[str, str]]:
    return {(name, resuming.current_name(target)) for name, target in targets_in(settings)}


def _has_scored(run: Run, baselines: Section, needs_objective: bool) -> bool:
    """A policy of the user's is missing from the results if an earlier command did not name it."""
    results = Results.from_dict(run.read(RESULTS))
    if needs_objective and results.objective is None:
        return False
    return all(name in results.policies for name, options in baselines.items() if _targets(options))


def _train(job: Job, run: Run, config: RunConfig, baselines: Section, scenario: Scenario) -> None:
    for name in config.baseline.keys() - baselines.keys():
        settings = [f"+baseline.{name}.{key}={value}" for key, value in targets_in(config.baseline[name])]
        log.warning("to score your policy again, add %s", " ".join(settings))
    fork = _should_fork(job, config, scenario)
    with job.progress() as progress:
        used = replace(config, baseline=baselines)
        trained = train_in_folder(run, scenario, used, config, progress, fork, job.role)
    if trained.stopped_by == resuming.OUT_OF_TIME:
        how = (
            "repeat the command"
            if job.in_sweep
            else f"sensched train resume={shlex.quote(short_path(run.folder))}"
        )
        log.warning("the time was up before the last episode ended; to go on: %s", how)


def _should_fork(job: Job, config: RunConfig, scenario: Scenario) -> bool:
    """Jobs of a sweep share the cores, and the user's own code may have side effects."""
    alone = not job.in_sweep and not any(targets_in(config.to_dict())) and "torch" not in sys.modules
    return alone and scenario.knowledge.sensors <= MOST_FORKED_SENSORS and has_spare_core()


def _saved_scenario(run: Run, config: RunConfig) -> Scenario:
    """A channel model of the user's is built again from its saved settings, and from the same draws."""
    if not run.has(SCENARIO):
        return build_scenario(config.to_dict())
    saved = run.scenario
    _, rng = generators(config.to_dict())
    if is_named(config.channel):
        channels = build_channels(config.channel, saved.knowledge.sensors, rng)
        return replace(saved, channels=channels).named(saved.name)
    # A model that came from Python was saved by name alone, and says so when it is started.
    saved.training_channels.start(1, rng, None)
    return saved


def _print_results(job: Job, run: Run, config: RunConfig, results: Results, reused: bool) -> None:
    if job.in_sweep:
        remark = "already finished, so reused: " if reused else ""
        cost_name = "objective" if job.in_search else "average cost"
        print(f"{run.folder.name}: {remark}{cost_name} {job.result_of(results):.5g}", flush=True)
        return
    print_table(results_table(results, config.agent_name))
    print("Already finished, so reused from" if reused else "Saved in", short_path(run.folder))


compat.keep_old_names(__name__)
