"""`sensched evaluate`: score saved runs, or the baselines alone."""

import shutil
from pathlib import Path
from typing import Any

import numpy as np

from sensched.atomic import replacing
from sensched.checks import InputError, tell
from sensched.commands.jobs import TRAINING, Job, shown
from sensched.compat.commands import Scoreboard
from sensched.problem.scenario import Scenario
from sensched.report.comparison import comparison_table
from sensched.report.formats import print_table
from sensched.storage.runs import CHECKPOINT, CONFIG, HISTORY, RESULTS, RUN_FILES, Run, find_runs
from sensched.storage.scenario_file import digest, scenario_digest
from sensched.storage.scheduler_file import SCHEDULER_FILE, fingerprint, load_policy
from sensched.targets import TARGET, imported, source_digests, targets_in
from sensched.tasks.building.assembly import build_scenario, generators
from sensched.tasks.building.channels import build_channels
from sensched.tasks.scoring import save_tables
from sensched.tasks.stability_warnings import warn_if_unstable

# A sweep scores a job again if its input files have changed, but not over a job with other settings.
SETTINGS = ("system", "channel", "radio", "scenario_seed", "evaluation", "optimum", "baseline", "run")


def evaluate(job: Job) -> float:
    """Returns the agent's average cost or, without one, the best baseline's; the mean for a sweep."""
    job.refuse("is for train; name the run to score with run=", "resume")
    if job.config["run"] is None:
        job.ignore("evaluate without run=", *TRAINING)
        return _score(job, Run(job.folder), job.config, build_scenario(job.config), None)
    job.refuse(
        "belongs to the saved run; set evaluation, baseline or channel instead",
        "system",
        "radio",
        "experiment",
        *TRAINING,
    )
    if not job.given("channel"):
        job.refuse(
            "draws nothing here: the run keeps its channels unless a channel setting is given",
            "scenario_seed",
        )
    root = Path(str(job.config["run"])).expanduser().absolute()
    runs = find_runs(root)
    if not (trained := [run for run in runs if run.scheduler.exists()]):
        cause = (
            "its agent has no such file"
            if all(run.has(RESULTS) for run in runs)
            else "finish its training with resume="
        )
        raise InputError(f"{shown(root)} holds no {SCHEDULER_FILE}; {cause}")
    for run in (run for run in runs if run not in trained):
        tell(f"warning: leaving out {shown(run.folder)}, which holds no {SCHEDULER_FILE}")
    return float(
        np.mean([_score_saved(job, run, Run(job.folder / run.folder.relative_to(root))) for run in trained])
    )


def _score_saved(job: Job, saved: Run, output: Run) -> float:
    earlier, scenario = saved.read(CONFIG), saved.scenario
    given = job.given("evaluation", "optimum", "channel", "scenario_seed")
    # Baselines come from this command alone: a saved config could name any code as a policy.
    config = job.applied_to(
        earlier, ["baseline", "run", *(name for name in given if not name.startswith("channel"))]
    )
    config["baseline"] = {
        name: _with_arguments(options, earlier["baseline"].get(name))
        for name, options in config["baseline"].items()
    }
    config["overrides"] |= {name: job.config["overrides"][name] for name in given}
    trained = {name: earlier[name] for name in ("channel", "scenario_seed")} | {
        "scenario": saved.scenario_digest
    }
    config["trained_on"] = earlier.get("trained_on") or trained
    if job.given("channel"):
        config["channel"] = _new_channel(job, earlier)
        channels = build_channels(config["channel"], len(scenario.processes), generators(config)[1])
        changed = Scenario(scenario.processes, channels, scenario.radio)
        if (changed.channels.count, changed.channels.levels) != (
            scenario.channels.count,
            scenario.channels.levels,
        ):
            raise InputError("channel must have as many channels and reported levels as the run trained on")
        scenario = changed
    return _score(job, output, config, scenario, saved)


def _new_channel(job: Job, earlier: dict[str, Any]) -> dict[str, Any]:
    channel = _with_arguments(job.config["channel"], earlier["channel"])
    if channel.get("kind") == "frozen" and "channel.name" not in job.given("channel"):
        own = [
            earlier[group]["name"]
            for group in ("system", "channel")
            if earlier[group].get("kind") == "frozen"
        ]
        if not own:
            raise InputError(
                "the run is not on a frozen scenario, so say whose channels to take with channel.name"
            )
        return channel | {"name": own[0]}
    return channel


def _with_arguments(named: Any, saved: Any) -> Any:
    """A part that is named again gets its saved arguments back, unless those name further code."""
    if (
        not isinstance(saved, dict)
        or not isinstance(named, dict)
        or named.get(TARGET) is None
        or named[TARGET] != saved.get(TARGET)
    ):
        return named
    kept = {name: value for name, value in saved.items() if not list(targets_in(value))}
    return kept | {name: value for name, value in named.items() if value is not None or name not in kept}


def _score(job: Job, output: Run, config: dict[str, Any], scenario: Scenario, saved: Run | None) -> float:
    own = {
        name: config[name] for name in ("baseline", "channel") if name == "baseline" or job.given("channel")
    }
    for name, target in targets_in(own):
        imported(name.removesuffix(f".{TARGET}"), target)
    table = (config["baseline"].get("periodic") or {}).get("table")
    files = [
        *([saved.scheduler] if saved else []),
        *([Path(table).expanduser()] if isinstance(table, str) else []),
    ]
    inputs = digest(
        [
            scenario_digest(scenario),
            [fingerprint(file) for file in files if file.is_file()],
            source_digests(own),
        ]
    )
    if job.in_sweep and _is_same_job(output, config) and output.read(CONFIG).get("inputs") == inputs:
        print(f"{output.folder.name}: already finished, so its result is reused", flush=True)
        results = output.read(RESULTS)
    else:
        results = _score_afresh(
            job, output, config | {"inputs": inputs}, scenario, saved, source_digests(own)
        )
    print_table(comparison_table(results, config["agent"]["name"]))
    print(f"Saved in {shown(output.folder)}")
    return results["policies"][results["paired_with"]]["average_cost"]


def _is_same_job(output: Run, config: dict[str, Any]) -> bool:
    if not (output.has(RESULTS) and output.has(CONFIG)) or output.has(CHECKPOINT):
        return False
    earlier = output.read(CONFIG)
    is_training = earlier["run"] is None and output.has(HISTORY)
    return not is_training and all(earlier[name] == config[name] for name in SETTINGS)


def _score_afresh(
    job: Job,
    output: Run,
    config: dict[str, Any],
    scenario: Scenario,
    saved: Run | None,
    sources: dict[str, str],
) -> dict[str, Any]:
    if job.in_sweep and _is_same_job(output, config):
        tell(f"{output.folder.name}: its inputs have changed, so it is scored again")
    else:
        # A sweep may start an interrupted evaluation again, but never writes over a training run.
        output.refuse_to_overwrite(*((RESULTS, CHECKPOINT) if job.in_sweep else RUN_FILES))
    warn_if_unstable(scenario)
    agent = load_policy(saved.scheduler) if saved else None
    with job.progress() as progress:
        results = Scoreboard(scenario, config, progress).results(agent)
    sources = (saved.read(RESULTS).get("sources", {}) if saved and saved.has(RESULTS) else {}) | sources
    with output.locked():
        (output.folder / RESULTS).unlink(missing_ok=True)
        output.begin(config, scenario)
        # With these the folder is complete, and can be reported like the run that it scores.
        for name in (SCHEDULER_FILE, HISTORY):
            if saved and saved.has(name):
                with replacing(output.folder / name) as scratch:
                    shutil.copyfile(saved.folder / name, scratch)
        save_tables(output.folder, scenario, results)
        output.write(RESULTS, results | ({"sources": sources} if sources else {}))
    return results
