"""`sensched evaluate`: score saved runs, or the baselines alone."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sensched import compat
from sensched.checks import InputError, tell
from sensched.commands.evaluation_folder import score_into
from sensched.commands.jobs import TRAINING, Job, short_path
from sensched.problem.scenario import Scenario
from sensched.settings.run_config import RunConfig, Section
from sensched.settings.scenario_names import named_by
from sensched.storage.runs import CONFIG, RESULTS, Run, find_runs
from sensched.storage.scheduler_file import SCHEDULER_FILE
from sensched.targets import TARGET, targets_in
from sensched.tasks.building.assembly import build_scenario, generators
from sensched.tasks.building.channels import build_channels
from sensched.tasks.saved_runs import has_agent


def evaluate(job: Job) -> float:
    """Returns the agent's average cost or else the best baseline's, or in a search the objective.

    For the runs of a sweep it returns the mean.
    """
    job.refuse("is for train; name the run to score with run=", "resume")
    given = RunConfig.from_dict(job.config)
    _check_search_has_one_policy(job, given)
    if given.run is None:
        job.ignore("evaluate without run=", *TRAINING)
        return score_into(Run(job.folder), job, given, build_scenario(job.config), None)
    _refuse_saved_settings(job)
    root = Path(str(given.run)).expanduser().absolute()
    costs = []
    for saved in _trained_runs(root):
        config = _config_for(saved, job, given)
        scenario = _on_new_channels(saved.scenario, config) if job.given("channel") else saved.scenario
        output = Run(job.folder / saved.folder.relative_to(root))
        costs.append(score_into(output, job, config, scenario, saved))
    return float(np.mean(costs))


def _check_search_has_one_policy(job: Job, given: RunConfig) -> None:
    """The objective is the agent's or else the best baseline's, which need not be the one that is tuned."""
    tunes_a_baseline = any(name != "baseline" for name in job.given("baseline"))
    if job.in_search and tunes_a_baseline and (len(given.baseline) > 1 or given.run is not None):
        raise InputError(
            "a search judges one policy, so score only the baseline that it tunes: "
            "add baseline=NAME, or baseline=none for one of your own, and give no run"
        )


def _refuse_saved_settings(job: Job) -> None:
    """Of the agent, only the user's classes may be named again."""
    fixed = job.given("scenario", "system", "radio", "experiment", *TRAINING)
    naming_code = [name for name in job.given("agent") if name.endswith(TARGET)]
    for name in fixed:
        if name not in naming_code and not (name == "agent" and naming_code):
            raise InputError(f"{name} belongs to the saved run; set evaluation, baseline or channel instead")
    if not job.given("channel"):
        reason = "draws nothing here: the run keeps its channels unless a channel setting is given"
        job.refuse(reason, "scenario_seed")


def _trained_runs(root: Path) -> list[Run]:
    runs = find_runs(root)
    trained = [run for run in runs if has_agent(run)]
    if not trained:
        finished = all(run.has(RESULTS) for run in runs)
        cause = "no agent was saved" if finished else "finish its training with resume="
        raise InputError(f"{short_path(root)} holds no {SCHEDULER_FILE}; {cause}")
    for run in runs:
        if run not in trained:
            tell(f"warning: leaving out {short_path(run.folder)}, which holds no {SCHEDULER_FILE}")
    return trained


def _config_for(saved: Run, job: Job, given: RunConfig) -> RunConfig:
    """The saved run's config, with this command's way of scoring it."""
    earlier = RunConfig.from_dict(saved.read(CONFIG))
    names = job.given("evaluation", "optimum", "scenario_seed")
    config = RunConfig.from_dict(job.applied_to(earlier.to_dict(), names))
    # Baselines come from this command alone: a saved config could name any code as a policy.
    baselines = {
        name: _with_arguments(options, earlier.baseline.get(name)) for name, options in given.baseline.items()
    }
    typed = {
        name: given.overrides[name] for name in job.given("evaluation", "optimum", "channel", "scenario_seed")
    }
    trained_on = earlier.other.get("trained_on") or {
        "channel": earlier.channel,
        "scenario_seed": earlier.scenario_seed,
        "scenario": saved.scenario_digest,
    }
    return replace(
        config,
        run=given.run,
        baseline=baselines,
        channel=_new_channel(job, given, earlier, saved) if job.given("channel") else earlier.channel,
        overrides=earlier.overrides | typed,
        other=earlier.other | {"trained_on": trained_on},
    )


def _new_channel(job: Job, given: RunConfig, earlier: RunConfig, saved: Run) -> Section:
    """There are as many as the run has, unless the command says more than their kind.

    `channel=frozen` alone means the channels of the scenario that the run is on.
    """
    channel = _with_arguments(given.channel, earlier.channel)
    if "count" in channel and job.given("channel") == ["channel"]:
        return channel | {"count": saved.scenario.channels.count}
    if channel.get("kind") != "frozen" or "channel.name" in job.given("channel"):
        return channel
    for group in (earlier.system, earlier.channel):
        if group.get("kind") == "frozen":
            return channel | {"name": group["name"]}
    raise InputError("the run is not on a frozen scenario, so say whose channels to take with channel.name")


def _on_new_channels(scenario: Scenario, config: RunConfig) -> Scenario:
    _, rng = generators(config.to_dict())
    changed = replace(scenario, channels=build_channels(config.channel, scenario.knowledge.sensors, rng))
    if (changed.channels.count, changed.channels.levels) != (
        scenario.channels.count,
        scenario.channels.levels,
    ):
        raise InputError(
            "channel must have as many channels and reported levels as the run trained on: "
            f"{scenario.channels.count} and {scenario.channels.levels}, "
            f"where these have {changed.channels.count} and {changed.channels.levels}"
        )
    if changed.knowledge.hops != scenario.knowledge.hops:
        raise InputError("under radio.hopping, the channels must have the names and the order of the run's")
    return named_by(config.to_dict(), changed)


def _with_arguments(named: Any, saved: Any) -> Any:
    """A part that is named again gets its saved arguments back, unless those name further code."""
    if not isinstance(saved, dict) or not isinstance(named, dict):
        return named
    if named.get(TARGET) is None or named[TARGET] != saved.get(TARGET):
        return named
    kept = {name: value for name, value in saved.items() if not any(targets_in(value))}
    return kept | {name: value for name, value in named.items() if value is not None or name not in kept}


compat.keep_old_names(__name__)
