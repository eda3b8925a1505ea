"""`sensched.train`: trains an agent and, given a folder, scores it and leaves a whole run there."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sensched.analysis.progress import Progress, silent
from sensched.analysis.scoring.evaluation import Plan
from sensched.checks import InputError, call
from sensched.gc_tuning import lasting_objects
from sensched.problem.scenario import Scenario
from sensched.report.formats import Table, figure
from sensched.scheduling.protocol import Policy
from sensched.settings.defaults import Baselines, baseline_settings, default, overridden, preset
from sensched.settings.plain_data import as_plain, hyperparameters, written_config
from sensched.settings.run import Recipe
from sensched.storage.runs import CHECKPOINT, CONFIG, CURVE, HISTORY, RESULTS, RUN_FILES, Run
from sensched.storage.scenario_file import as_scenario, scenario_digest
from sensched.storage.scheduler_file import can_store, load_policy, save_policy
from sensched.targets import TARGET, source_digests
from sensched.tasks.comparing import Comparison
from sensched.tasks.printable import Shown
from sensched.tasks.scoring import Scoreboard, save_tables
from sensched.tasks.spare_core import meanwhile
from sensched.tasks.stability_warnings import warn_if_unstable
from sensched.tasks.threads import on_threads

if TYPE_CHECKING:
    from sensched.training.session import Session

log = logging.getLogger(__name__)

Rows = list[dict[str, float]]
NO_FILE = "a scheduler file cannot express this agent's network or decisions, so none is written"
SHOWN_EPISODES = 12


@dataclass(frozen=True, repr=False)
class TrainedRun(Shown):
    """The result of `train`. It prints as a table of its episodes.

    Attributes:
        policy: the trained scheduler, for `compare` and `evaluate`.
        history: for each episode its `average_cost`, `loss`, `epsilon`, `learning_rate` and `seconds`.
        validation: the greedy policy's `average_cost` on fixed outcomes, by `episode`; 0 is untrained.
        name: the agent's.
        table: with a folder, the `Comparison` with the baselines.
        folder: where the run was written, if anywhere.
    """

    policy: Policy
    history: Rows
    validation: Rows
    name: str
    table: Comparison | None = None
    folder: Path | None = None

    def tables(self) -> list[Table]:
        validated = {int(row["episode"]): figure(row["average_cost"]) for row in self.validation}
        episodes = sorted(validated or range(1, len(self.history) + 1))
        rows = []
        for place in np.unique(np.linspace(0, len(episodes) - 1, SHOWN_EPISODES).astype(int)):
            row = self.history[episode - 1] if (episode := episodes[place]) else {}
            cells = [figure(row.get("average_cost")), validated.get(episode, ""), figure(row.get("loss"), 3)]
            rows.append([str(episode), *cells, f"{row.get('seconds', 0):.1f}"])
        header = ["episode", "training cost", "validation cost", "loss", "seconds"]
        own = Table(f"Training of {self.name}", header, rows, labels=0).without_empty_columns()
        return [own, *(self.table.tables() if self.table else [])]

    def plot(self, path: str | Path | None = None, table: Comparison | None = None) -> Any:
        """A Matplotlib figure of the learning curves, with the lines of `table`. `path` also saves it."""
        from sensched.report.curves import learning_curve

        table = table or self.table
        return learning_curve(self.name, self.history, self.validation, table and table.results, path)

    def save(self, path: str | Path) -> None:
        """Write the scheduler file, for `load_scheduler`."""
        save_policy(self.policy, Path(path).expanduser())


def train(
    scenario: Scenario | str | Path,
    agent: str | Callable[..., Any] | Mapping[str, Any] | None = None,
    episodes: int | None = None,
    *,
    seed: int | None = None,
    folder: str | Path | None = None,
    resume: bool = False,
    trainer: Mapping[str, Any] | None = None,
    callbacks: Sequence[Any] | Mapping[str, Any] = (),
    logger: Any = None,
    validation: Mapping[str, Any] | None = None,
    baselines: Baselines = None,
    evaluation: Mapping[str, Any] | None = None,
    optimum: Mapping[str, Any] | None = None,
    accelerator: str | None = None,
    threads: int | None = None,
    progress: Progress = silent,
    **settings: Any,
) -> TrainedRun:
    """Train an agent, as `sensched train` does. An argument that is None has the command line's default.

    Args:
        scenario: a `Scenario`, its file, or a name such as "set_04".
        agent: a name from conf/agent, such as "matching" or "dqn"; or your own `Agent` class.
        episodes: how long to train.
        seed: for the first weights, exploration, replay and the channel outcomes.
        folder: if given, the agent is also scored, and a whole run is written there.
        resume: go on with the run in `folder`, which must have the same scenario and settings.
        trainer: arguments of Lightning's Trainer, such as {"gradient_clip_val": 1}.
        callbacks: Lightning callbacks.
        logger: "tensorboard" or "csv", which write to `folder`; "none"; or a Lightning logger.
        validation: `every` so many episodes, on so many `slots`.
        baselines, evaluation, optimum: with a folder, what to compare with and how; see `compare`.
        accelerator: "cpu", "gpu", "mps" or "auto".
        threads: for linear algebra.
        progress: is called now and then with a task and the share of it that is done.
        settings: the agent's, such as `discount=0.9` or `double=True`. `network` is called with
            `inputs` and `outputs`, `loss` with predictions and targets, and `optimizer` with the parameters.

    Returns:
        A `TrainedRun`, with `policy`, `history` and `plot()`.

    Example:
        >>> len(train("tiny_2x1", episodes=2, episode_slots=40).history)
        2
    """
    scenario, chosen = as_scenario(scenario), _agent_settings(agent, settings)
    given = {"seed": seed, "accelerator": accelerator, "threads": threads}
    config = {name: default(name) if value is None else value for name, value in given.items()} | {
        "episodes": chosen["episodes"] if episodes is None else episodes,
        "agent": chosen,
        "trainer": default("trainer") | dict(trainer or {}),
        "callbacks": dict(
            callbacks
            if isinstance(callbacks, Mapping)
            else ((str(n), one) for n, one in enumerate(callbacks))
        ),
        "logger": preset("logger", "none" if logger is False else logger)
        if isinstance(logger, str | bool | None)
        else logger,
        "validation": overridden("validation", validation),
        "baseline": baseline_settings(baselines),
        "evaluation": overridden("evaluation", evaluation),
        "optimum": overridden("optimum", optimum),
    }
    with on_threads(threads):
        if folder is None:
            if (
                resume
                or logger in ("tensorboard", "csv")
                or (baselines, evaluation, optimum) != (None, None, None)
            ):
                raise InputError(
                    "resume, a named logger, baselines, evaluation and optimum need a folder; "
                    "see also compare"
                )
            return _train_in_memory(scenario, Recipe.from_config(config), progress)
        run, saved = Run(Path(folder).expanduser().absolute()), written_config(config, scenario)
        with run.locked():
            _check_folder(run, saved, scenario, resume)
            return train_in(run, scenario, config, saved, progress)


def train_in(
    run: Run,
    scenario: Scenario,
    config: Mapping[str, Any],
    saved: dict[str, Any],
    progress: Progress,
    fork: bool = False,
) -> TrainedRun:
    """Train and score by `config` in a locked folder, going on from any checkpoint.

    `saved` becomes config.yaml. With `fork`, a second process scores the baselines while torch loads.
    """
    recipe, plan = Recipe.from_config(config), call("evaluation", Plan, **config["evaluation"])
    if run.has(RESULTS) and not run.has(CHECKPOINT):
        raise InputError(
            f"{run.folder} has no {CHECKPOINT} to go on from, and training afresh would replace "
            "its scheduler: train in a new folder, or score this one with sensched evaluate"
        )
    warn_if_unstable(scenario)
    score = partial(Scoreboard, scenario, plan, config["baseline"], config["optimum"])
    with run.beginning(saved, scenario), meanwhile(score, progress, [scenario], fork) as scored:
        session = _session(scenario, recipe, run.folder, run.checkpoint)
        scoreboard = scored()
    with session.logging(
        hyperparameters(saved), scoreboard.results()["policies"] if scoreboard.baselines else {}
    ):
        policy = session.fit([_reporter(progress, recipe.episodes)])
        if stored := can_store(policy):
            save_policy(policy, run.scheduler)
            # Scored from the file, so that the result is that of what a gateway will run.
            policy = load_policy(run.scheduler)
        else:
            log.warning("%s; the table scores the agent itself", NO_FILE)
        results = scoreboard.results(policy)
        session.log_result(results["policies"]["agent"]["average_cost"])
    results["notes"] += [f"No gateway can run this agent: {NO_FILE}."] * (not stored)
    results |= {"sources": sources} if (sources := source_digests(saved)) else {}
    history, validation, name = session.module.history, session.module.validation, str(recipe.agent["name"])
    trained = TrainedRun(policy, history, validation, name, Comparison(results, name), run.folder)
    run.write(HISTORY, {"episodes": history, "validation": validation})
    trained.plot(run.folder / CURVE)
    save_tables(run.folder, scenario, results)
    run.finish(results)
    return trained


def _train_in_memory(scenario: Scenario, recipe: Recipe, progress: Progress) -> TrainedRun:
    warn_if_unstable(scenario)
    session = _session(scenario, recipe, None, None)
    with session.logging(
        hyperparameters(as_plain({"agent": recipe.agent, "seed": recipe.seed, "episodes": recipe.episodes})),
        {},
    ):
        policy = session.fit([_reporter(progress, recipe.episodes)])
    return TrainedRun(policy, session.module.history, session.module.validation, str(recipe.agent["name"]))


def _session(scenario: Scenario, recipe: Recipe, folder: Path | None, checkpoint: Path | None) -> "Session":
    with lasting_objects():
        from sensched.training.session import Session
    return Session(scenario, recipe, folder, checkpoint)


def _agent_settings(agent: Any, settings: dict[str, Any]) -> dict[str, Any]:
    if isinstance(agent, Mapping):
        return _agent_settings(agent.get(TARGET) or agent.get("kind"), dict(agent) | settings)
    if not callable(agent):
        return preset("agent", agent) | settings
    # A subclass of the paper's agent starts from that agent's settings.
    base = "dqn" if any(one.__name__ == "DqnAgent" for one in getattr(agent, "__mro__", ())) else None
    return preset("agent", base) | {TARGET: agent, "name": getattr(agent, "__name__", "own")} | settings


def _check_folder(run: Run, saved: dict[str, Any], scenario: Scenario, resume: bool) -> None:
    if not resume:
        if held := [name for name in RUN_FILES if run.has(name)]:
            raise InputError(
                f"{run.folder} already holds {held[0]}: choose another folder, or add resume=True"
            )
        return
    if not run.has(CONFIG):
        raise InputError(f"resume: {run.folder} holds no run")
    earlier = run.read(CONFIG)
    different = [name for name in ("agent", "seed") if earlier[name] != saved[name]]
    if different := different + ["scenario"] * (run.scenario_digest != scenario_digest(scenario)):
        raise InputError(f"a resumed run keeps its {different[0]}")
    saved |= {name: earlier[name] for name in ("system", "channel", "radio", "scenario_seed", "overrides")}


def _reporter(progress: Progress, episodes: int) -> Callable[[Rows], None]:
    def report(history: Rows) -> None:
        progress(
            f"episode {len(history)}/{episodes}, cost {history[-1]['average_cost']:.4g}",
            len(history) / episodes,
        )

    return report
