"""`sensched evaluate`: score saved runs, or the baselines alone."""

import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sensched import compat
from sensched.analysis.scoring.evaluation import Plan
from sensched.analysis.scoring.results import Results
from sensched.atomic import replacing
from sensched.checks import InputError, call, tell
from sensched.commands.jobs import Job, say_how_to_report, short_path
from sensched.commands.triggers import evaluate_triggers
from sensched.problem.channels.own import Absent
from sensched.problem.scenario import Scenario
from sensched.readers.recordings.recording_file import read_later_recording
from sensched.report.comparison import brief_table
from sensched.report.terminal import print_table, say
from sensched.scheduling.protocol import Policy
from sensched.settings.run_config import PROBLEM_GROUPS, SCORING, TRAINING, RunConfig, Section
from sensched.settings.scenario_names import named_by
from sensched.storage.runs import (
    BEHAVIOUR,
    CHECKPOINT,
    CONFIG,
    HISTORY,
    RESULTS,
    RUN_FILES,
    SNAPSHOT,
    Run,
    find_runs,
)
from sensched.storage.scenario_file import digest, scenario_digest
from sensched.storage.scheduler_file import SCHEDULER_FILE, fingerprint
from sensched.targets import TARGET, imported, source_digests, targets_in
from sensched.tasks.baselines import save_schedules
from sensched.tasks.building.assembly import build_scenario, generators
from sensched.tasks.building.channels import build_channels
from sensched.tasks.named_code import NotNamed
from sensched.tasks.saved_runs import has_agent, save_behaviour_if_needed, saved_policy
from sensched.tasks.scoring import Scoreboard
from sensched.tasks.stability_warnings import warn_if_unstable

# A sweep scores a job again if its input files have changed, but not over a job with other settings.
SETTINGS = (*PROBLEM_GROUPS, "scenario_seed", *SCORING, "run")
# The settings of `system` that say how a file of newer readings is laid out.
OF_FILE = ("sensor", "value", "clock", "sample_time", "missing", "sheet", "hold", "timezone")


def evaluate(job: Job) -> float:
    """Returns the agent's average cost or else the best baseline's, or in a search the objective.

    For the runs of a sweep it returns the mean.
    """
    job.refuse("is for train; name the run to score with run=", "resume")
    _check_search_has_one_policy(job)
    if job.config.run is None:
        job.ignore("evaluate without run=", *TRAINING)
        cost = _score_into(Run(job.folder), job, job.config, build_scenario(job.config), None)
    else:
        cost = _score_saved_runs(job)
    if not job.in_sweep:
        say_how_to_report(job.folder)
    return cost


def _score_saved_runs(job: Job) -> float:
    given = job.config
    _refuse_saved_settings(job)
    root = Path(str(given.run)).expanduser().absolute()
    costs = []
    for saved in _trained_runs(root):
        if job.given("system") and saved.config.run is not None:
            raise InputError("with system.path, name the run that was trained, and not an evaluation of it")
        config = _config_for(saved, job)
        scenario = saved.scenario_with(given.extension.get(TARGET))
        if job.given("system"):
            scenario = _on_new_readings(scenario, config)
        output = Run(job.folder / saved.folder.relative_to(root))
        if saved.is_of_triggers:
            costs.append(evaluate_triggers(job, saved, scenario, config, output))
            continue
        if job.given("channel"):
            scenario = _on_new_channels(scenario, config)
        costs.append(_score_into(output, job, config, scenario, saved))
    return float(np.mean(costs))


def _check_search_has_one_policy(job: Job) -> None:
    """The objective is the agent's or else the best baseline's, which need not be the one that is tuned."""
    tunes_a_baseline = any(name != "baseline" for name in job.given("baseline"))
    if job.in_search and tunes_a_baseline and (len(job.config.baseline) > 1 or job.config.run is not None):
        raise InputError(
            "a search judges one policy, so score only the baseline that it tunes: "
            "add baseline=NAME, or baseline=none for one of your own, and give no run"
        )


def _refuse_saved_settings(job: Job) -> None:
    """Of the agent and the extension, only the user's classes may be named again."""
    fixed = job.given("scenario", "system", "radio", "experiment", *TRAINING)
    if "system.path" in fixed and job.config.system["kind"] == "recording":
        fixed = [name for name in fixed if name.removeprefix("system.") not in ("system", "path", *OF_FILE)]
    fixed += job.extension_settings()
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


def _config_for(saved: Run, job: Job) -> RunConfig:
    """The saved run's config, with this command's way of scoring it."""
    given, earlier = job.config, saved.config
    of_file = [name for name in job.given("system") if name != "system"]
    config = job.applied_to(earlier, [*job.given("evaluation", "optimum", "scenario_seed"), *of_file])
    # Baselines come from this command alone: a saved config could name any code as a policy.
    baselines = {
        name: _with_arguments(options, earlier.baseline.get(name)) for name, options in given.baseline.items()
    }
    if job.given("system"):
        config = replace(config, system=config.system | {"kind": "recording", "name": None})
    typed = {
        name: given.overrides[name]
        for name in [*job.given("evaluation", "optimum", "channel", "scenario_seed"), *of_file]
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
        channel=_new_channel(job, earlier, saved) if job.given("channel") else earlier.channel,
        overrides=earlier.overrides | typed,
        other=earlier.other | {"trained_on": trained_on},
    )


def _new_channel(job: Job, earlier: RunConfig, saved: Run) -> Section:
    """There are as many as the run has, unless the command says more than their kind.

    `channel=frozen` alone means the channels of the scenario that the run is on.
    """
    channel = _with_arguments(job.config.channel, earlier.channel)
    if "count" in channel and job.given("channel") == ["channel"]:
        return channel | {"count": saved.scenario.channels.count}
    if channel.get("kind") != "frozen" or "channel.name" in job.given("channel"):
        return channel
    for group in (earlier.system, earlier.channel):
        if group.get("kind") == "frozen":
            return channel | {"name": group["name"]}
    raise InputError("the run is not on a frozen scenario, so say whose channels to take with channel.name")


def _on_new_readings(scenario: Scenario, config: RunConfig) -> Scenario:
    if scenario.recording is None:
        raise InputError("system.path names newer readings, but the run was not trained on a recording")
    settings = {name: config.system.get(name) for name in OF_FILE}
    recording = read_later_recording(config.system["path"], scenario.recording, **settings)
    return named_by(config, replace(scenario, processes=[recording]))


def _on_new_channels(scenario: Scenario, config: RunConfig) -> Scenario:
    _, rng = generators(config)
    changed = replace(scenario, channels=build_channels(config.channel, scenario.knowledge.sensors, rng))
    old, new = scenario.channels, changed.channels
    if (new.count, new.levels) != (old.count, old.levels):
        raise InputError(
            "channel must have as many channels and reported levels as the run trained on: "
            f"{old.count} and {old.levels}, where these have {new.count} and {new.levels}"
        )
    if changed.knowledge.hops != scenario.knowledge.hops:
        raise InputError("under radio.hopping, the channels must have the names and the order of the run's")
    return named_by(config, changed)


def _with_arguments(named: Any, saved: Any) -> Any:
    """A part that is named again gets its saved arguments back, unless those name further code."""
    if not isinstance(saved, dict) or not isinstance(named, dict):
        return named
    if named.get(TARGET) is None or named[TARGET] != saved.get(TARGET):
        return named
    kept = {name: value for name, value in saved.items() if not any(targets_in(value))}
    return kept | {name: value for name, value in named.items() if value is not None or name not in kept}


def _score_into(output: Run, job: Job, config: RunConfig, scenario: Scenario, saved: Run | None) -> float:
    """Score the agent of `saved`, if any, and the baselines, unless a repeated sweep has done so already."""
    sources = _own_sources(job, config)
    inputs = _inputs_digest(config, scenario, saved, sources)
    repeated = job.in_sweep and _is_same_job(output, config)
    if repeated and output.read(CONFIG).get("inputs") == inputs and _has_all_scores(output, job):
        print(f"{output.folder.name}: already finished, so its result is reused", flush=True)
        results = Results.from_dict(output.read(RESULTS))
    else:
        _check_may_write(output, job, repeated)
        agent = None if saved is None else _agent_of(saved, job, scenario)
        results = _scored(job, config, scenario, agent)
        results = replace(results, sources=_saved_sources(saved) | sources)
        if saved is not None and saved.scenario_digest != scenario_digest(scenario):
            other = "readings" if job.given("system") else "channels"
            results.notes.append(f"The agent was trained on other {other} than these.")
        with output.locked():
            _begin(output, replace(config, other=config.other | {"inputs": inputs}), scenario, saved)
            _finish(output, scenario, agent, results)
    print_table(brief_table(results, config.agent_name))
    say(f"Saved in {short_path(output.folder)}")
    return job.result_of(results)


def _own_sources(job: Job, config: RunConfig) -> dict[str, str]:
    """Digests of the user's code that this command names. A saved channel model is not among it."""
    own = {"baseline": config.baseline, "extension": job.config.extension}
    if job.given("channel"):
        own["channel"] = config.channel
    for name, target in targets_in(own):
        imported(name.removesuffix(f".{TARGET}"), target)
    return source_digests(own)


def _saved_sources(saved: Run | None) -> dict[str, str]:
    if saved is None or not saved.has(RESULTS):
        return {}
    return Results.from_dict(saved.read(RESULTS)).sources


def _inputs_digest(config: RunConfig, scenario: Scenario, saved: Run | None, sources: dict[str, str]) -> str:
    """Changes whenever a file that the job reads does."""
    files = [] if saved is None else [saved.agent_file or saved.checkpoint]
    schedule_file = (config.baseline.get("periodic") or {}).get("table")
    if isinstance(schedule_file, str):
        files.append(Path(schedule_file).expanduser())
    fingerprints = [fingerprint(file) for file in files if file.is_file()]
    return digest([scenario_digest(scenario), fingerprints, sources])


def _is_same_job(output: Run, config: RunConfig) -> bool:
    if not (output.has(RESULTS) and output.has(CONFIG)) or output.has(CHECKPOINT):
        return False
    earlier = output.config
    is_training = earlier.run is None and output.has(HISTORY)
    return not is_training and all(earlier[name] == config[name] for name in SETTINGS)


def _has_all_scores(output: Run, job: Job) -> bool:
    return not job.in_search or "objective" in output.read(RESULTS)


def _check_may_write(output: Run, job: Job, repeated: bool) -> None:
    if repeated:
        tell(f"{output.folder.name}: its inputs have changed, so it is scored again")
    elif job.in_sweep:
        # A sweep may start an interrupted evaluation again, but never writes over a training run.
        output.refuse_to_overwrite(RESULTS, CHECKPOINT)
    else:
        output.refuse_to_overwrite(*RUN_FILES)


def _agent_of(saved: Run, job: Job, scored_on: Scenario) -> Policy:
    """It is built for the scenario that it was trained on, unless that has channels which cannot be run."""
    trained_on = saved.scenario_with(job.config.extension.get(TARGET))
    scenario = scored_on if isinstance(trained_on.channels, Absent) else trained_on
    try:
        return saved_policy(saved, scenario, job.config.agent)
    except NotNamed as missing:
        raise InputError(f"{missing}; to score it, add {' '.join(missing.as_settings())}") from None


def _scored(job: Job, config: RunConfig, scenario: Scenario, agent: Policy | None) -> Results:
    warn_if_unstable(scenario)
    plan = call("evaluation", Plan, **config.evaluation)
    purpose: dict[str, Any] = {
        "for_agent": agent is not None,
        "for_search": job.in_search,
        "system": config.system,
    }
    with job.progress() as progress:
        return Scoreboard(scenario, plan, config.baseline, config.optimum, progress, **purpose).scored(agent)


def _begin(output: Run, config: RunConfig, scenario: Scenario, saved: Run | None) -> None:
    for name in (RESULTS, SCHEDULER_FILE, SNAPSHOT, BEHAVIOUR):
        (output.folder / name).unlink(missing_ok=True)
    output.begin(config, scenario)
    # With these the folder is complete, and can be reported like the run that it scores.
    for name in (SCHEDULER_FILE, SNAPSHOT, HISTORY):
        if saved is not None and saved.has(name):
            with replacing(output.folder / name) as scratch:
                shutil.copyfile(saved.folder / name, scratch)


def _finish(output: Run, scenario: Scenario, agent: Policy | None, results: Results) -> None:
    save_schedules(output.folder, scenario, results)
    if agent is not None:
        save_behaviour_if_needed(output, scenario, agent)
    output.write(RESULTS, results.to_dict())


compat.keep_old_names(__name__)
