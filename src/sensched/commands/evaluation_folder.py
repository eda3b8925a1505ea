"""Scores one job of `sensched evaluate` into its folder, unless a repeated sweep finds it there already."""

import shutil
from dataclasses import replace
from pathlib import Path

from sensched.analysis.scoring.evaluation import Plan
from sensched.analysis.scoring.results import Results
from sensched.atomic import replacing
from sensched.checks import InputError, call, tell
from sensched.commands.jobs import Job, short_path
from sensched.problem.channels.own import Absent
from sensched.problem.scenario import Scenario
from sensched.report.comparison import results_table
from sensched.report.terminal import print_table
from sensched.scheduling.protocol import Policy
from sensched.settings.run_config import RunConfig
from sensched.storage.runs import BEHAVIOUR, CHECKPOINT, CONFIG, HISTORY, RESULTS, RUN_FILES, SNAPSHOT, Run
from sensched.storage.scenario_file import digest, scenario_digest
from sensched.storage.scheduler_file import SCHEDULER_FILE, fingerprint
from sensched.targets import TARGET, imported, source_digests, targets_in
from sensched.tasks.named_code import NotNamed
from sensched.tasks.repeating_tables import save_repeating_tables
from sensched.tasks.saved_runs import save_behaviour_if_needed, saved_policy
from sensched.tasks.scoring import Scoreboard
from sensched.tasks.stability_warnings import warn_if_unstable

# A sweep scores a job again if its input files have changed, but not over a job with other settings.
SETTINGS = ("system", "channel", "radio", "scenario_seed", "evaluation", "optimum", "baseline", "run")


def score_into(output: Run, job: Job, config: RunConfig, scenario: Scenario, saved: Run | None) -> float:
    """Score the agent of `saved`, if any, and the baselines. Returns the job's result."""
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
            results.notes.append("The agent was trained on other channels than these.")
        with output.locked():
            _begin(output, replace(config, other=config.other | {"inputs": inputs}), scenario, saved)
            _finish(output, scenario, agent, results)
    print_table(results_table(results, config.agent_name))
    print(f"Saved in {short_path(output.folder)}")
    return job.result_of(results)


def _own_sources(job: Job, config: RunConfig) -> dict[str, str]:
    """Digests of the user's code that this command names. A saved channel model is not among it."""
    own = {"baseline": config.baseline}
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
    table = (config.baseline.get("periodic") or {}).get("table")
    if isinstance(table, str):
        files.append(Path(table).expanduser())
    fingerprints = [fingerprint(file) for file in files if file.is_file()]
    return digest([scenario_digest(scenario), fingerprints, sources])


def _is_same_job(output: Run, config: RunConfig) -> bool:
    if not (output.has(RESULTS) and output.has(CONFIG)) or output.has(CHECKPOINT):
        return False
    earlier = RunConfig.from_dict(output.read(CONFIG))
    is_training = earlier.run is None and output.has(HISTORY)
    return not is_training and all(getattr(earlier, name) == getattr(config, name) for name in SETTINGS)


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
    scenario = scored_on if isinstance(saved.scenario.channels, Absent) else saved.scenario
    try:
        return saved_policy(saved, scenario, job.config["agent"])
    except NotNamed as missing:
        raise InputError(f"{missing}; to score it, add {' '.join(missing.as_settings())}") from None


def _scored(job: Job, config: RunConfig, scenario: Scenario, agent: Policy | None) -> Results:
    warn_if_unstable(scenario)
    plan = call("evaluation", Plan, **config.evaluation)
    purpose = {"for_agent": agent is not None, "for_search": job.in_search}
    with job.progress() as progress:
        return Scoreboard(scenario, plan, config.baseline, config.optimum, progress, **purpose).scored(agent)


def _begin(output: Run, config: RunConfig, scenario: Scenario, saved: Run | None) -> None:
    for name in (RESULTS, SCHEDULER_FILE, SNAPSHOT, BEHAVIOUR):
        (output.folder / name).unlink(missing_ok=True)
    output.begin(config.to_dict(), scenario)
    # With these the folder is complete, and can be reported like the run that it scores.
    for name in (SCHEDULER_FILE, SNAPSHOT, HISTORY):
        if saved is not None and saved.has(name):
            with replacing(output.folder / name) as scratch:
                shutil.copyfile(saved.folder / name, scratch)


def _finish(output: Run, scenario: Scenario, agent: Policy | None, results: Results) -> None:
    save_repeating_tables(output.folder, scenario, results)
    if agent is not None:
        save_behaviour_if_needed(output, scenario, agent)
    output.write(RESULTS, results.to_dict())
