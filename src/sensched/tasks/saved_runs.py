"""`sensched.load_run`: opens a finished run. Code is imported only if the caller names it."""

import logging
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from sensched.analysis.scoring.policy_maps import watch
from sensched.analysis.scoring.results import AGENT, Results
from sensched.checks import InputError
from sensched.heavy_imports import heavy_import
from sensched.problem.channels.own import Absent
from sensched.problem.channels.protocol import Channels
from sensched.problem.scenario import Scenario
from sensched.scheduling.protocol import Policy
from sensched.settings.run_config import Section
from sensched.storage.behaviour_file import save_behaviour
from sensched.storage.runs import BEHAVIOUR, CHECKPOINT, CONFIG, HISTORY, RESULTS, SNAPSHOT, Run
from sensched.storage.scheduler_file import load_policy
from sensched.targets import TARGET, targets_in
from sensched.tasks.comparison import Comparison
from sensched.tasks.named_code import NotNamed, warn_if_changed, with_named_code, with_targets
from sensched.tasks.trained_run import TrainedRun

log = logging.getLogger(__name__)


def load_run(
    folder: str | Path,
    agent: Callable[..., Any] | None = None,
    *,
    channels: Channels | None = None,
    extension: Callable[..., Any] | None = None,
    **parts: Any,
) -> TrainedRun:
    """Open a finished run. No code that it names is imported, so pass any classes of your own.

    They are needed only if the run has no scheduler file. Their saved settings come back by themselves.

    Args:
        folder: the run's.
        agent: the class of your own `Learner` or `Agent`.
        channels: your own channel model, of which the run has saved only the name.
        extension: the class of your own `Extension`.
        parts: any further classes among the agent's settings, such as `network=MyNetwork`.

    Returns:
        A `TrainedRun`, with its `policy`, `scenario`, `history` and `table`.
    """
    run = Run(Path(folder).expanduser().absolute())
    run.refuse_triggers()
    _check_is_finished(run, folder)
    scenario = run.scenario_with(extension)
    config = run.config
    _check_are_parts(parts, config.agent)
    if channels is not None:
        if not isinstance(scenario.channels, Absent):
            raise InputError("channels= puts back a model of your own; to score on others, use compare")
        scenario = replace(scenario, channels=channels).named(scenario.name)
    try:
        policy = saved_policy(run, scenario, {TARGET: agent, **parts})
    except NotNamed as missing:
        arguments = ", ".join(missing.as_arguments())
        raise InputError(f"{missing}; open it with sensched.load_run({str(folder)!r}, {arguments})") from None
    name = config.agent_name
    history = run.read(HISTORY)
    return TrainedRun(
        policy,
        history["episodes"],
        history["validation"],
        name,
        table=Comparison(Results.from_dict(run.read(RESULTS)).to_dict(), name),
        folder=run.folder,
        stopped_by=history["stopped_by"],
        scenario=scenario,
        kept_episode=history["kept_episode"],
    )


def has_agent(run: Run) -> bool:
    """Whether `saved_policy` has a file to go by. An old run without a scheduler has only its checkpoint."""
    if run.agent_file is not None:
        return True
    return run.has(RESULTS) and run.has(CHECKPOINT) and Results.from_dict(run.read(RESULTS)).version is None


def saved_policy(run: Run, scenario: Scenario, named: Section) -> Policy:
    """The run's trained policy. `named` is shaped like the group `agent`, and has the caller's classes.

    Raises:
        NotNamed: if the policy needs code that `named` does not give.
    """
    if run.scheduler.exists():
        return load_policy(run.scheduler)
    if not has_agent(run):
        raise InputError(f"{run.folder} holds no file of its agent; the notes in its {RESULTS} say why")
    with heavy_import():
        from sensched.training.building import build_module
    config = run.config
    snapshot, exact_settings = _snapshot_of(run)
    config = replace(config, agent=config.agent | exact_settings)
    agent = with_named_code(config, named, Results.from_dict(run.read(RESULTS)).sources)
    warn_if_changed(config.extension, Results.from_dict(run.read(RESULTS)).sources)
    module = build_module(scenario, agent, config.seed)
    module.restore(snapshot)
    return module.final_policy()


def _snapshot_of(run: Run) -> tuple[dict[str, Any], Section]:
    """What the agent has learned, and those of its settings that were saved with it."""
    from sensched.training.snapshots import load_snapshot, snapshot_in_checkpoint

    if run.has(SNAPSHOT):
        return load_snapshot(run.folder / SNAPSHOT)
    if run.read(HISTORY)["stopped_by"] is not None:
        log.warning("training was stopped early, so the checkpoint may be older than the scored agent")
    return snapshot_in_checkpoint(run.checkpoint), {}


def save_behaviour_if_needed(run: Run, scenario: Scenario, policy: Policy) -> None:
    """A report simulates the scheduler file on the saved channels. It cannot if either is a user's code."""
    entry = scenario.channels.entry()
    has_own_channels = isinstance(entry, dict) and entry.get("kind") == "own"
    if has_own_channels or not run.scheduler.exists():
        save_behaviour(watch(scenario, policy), run.folder / BEHAVIOUR)


def _check_are_parts(parts: Section, agent: Section) -> None:
    known = [name for name, value in with_targets(agent).items() if any(targets_in(value))]
    for name in parts.keys() - known:
        others = f"; this run has {', '.join(known)}" if known else ""
        raise InputError(f"{name} is no class among the agent's settings, which are saved with it{others}")


def _check_is_finished(run: Run, shown_as: object) -> None:
    if not run.folder.is_dir():
        raise InputError(f"there is no folder {shown_as}")
    if not run.has(CONFIG):
        raise InputError(f"{shown_as} holds no run; of a sweep, name the folder of one job")
    if not run.has(RESULTS):
        raise InputError(f"{shown_as} is not finished; go on with: sensched train resume={shown_as}")
    if AGENT not in run.read(RESULTS)["policies"]:
        raise InputError(f"{shown_as} holds scores of baselines, and no agent")
