"""`sensched.compare`: policies and baselines on the same channel outcomes."""

import logging
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sensched.analysis.progress import Progress, silent
from sensched.analysis.scoring.evaluation import Plan
from sensched.analysis.scoring.results import AGENT
from sensched.checks import InputError, nearest
from sensched.deploy.gateway import Scheduler
from sensched.problem.extension.protocol import AbsentExtension
from sensched.problem.knowledge import Knowledge
from sensched.problem.scenario import Scenario
from sensched.scheduling.protocol import Checked, Policy, knowledge_for
from sensched.settings.defaults import Baselines, baseline_settings, choices, on_threads, overridden
from sensched.storage.runs import CONFIG, Run
from sensched.storage.scenario_file import as_scenario
from sensched.storage.scheduler_file import SCHEDULER_FILE, load_policy
from sensched.tasks.comparison import Comparison
from sensched.tasks.saved_runs import load_run
from sensched.tasks.scoring import Scoreboard
from sensched.tasks.trained_run import TrainedRun

log = logging.getLogger(__name__)

Given = Policy | TrainedRun | Scheduler | str | Path
Policies = Mapping[str, Given] | Sequence[str | Path]


def compare(
    scenario: Scenario | str | Path,
    policies: Policies | None = None,
    *,
    slots: int | None = None,
    warmup: int | None = None,
    seed: int | None = None,
    baselines: Baselines = None,
    optimum: Mapping[str, Any] | None = None,
    threads: int | None = None,
    progress: Progress = silent,
) -> Comparison:
    """Score policies beside the baselines and the lower bound, as `sensched evaluate` does.

    An argument that is None has the command line's default.

    Args:
        scenario: a `Scenario`, its file, or a name such as "set_04".
        policies: your own, by name. Each is a `Policy`, a `TrainedRun`, a `Scheduler`, a run folder or a
            scheduler file. Folders may also come in a list. Differences are taken from the one called
            "agent", or else from the best.
        slots, warmup, seed: as in `Plan`.
        baselines: names from conf/baseline, such as ["all", "optimal"], or [] for none. A mapping
            also gives their settings: {"index": {"success": 0.7}}.
        optimum: limits for the exact optimum: `max_states`, `max_iterations` and `memory_gb`.
        threads: for linear algebra.
        progress: is called now and then with a task and the share of it that is done.

    Returns:
        A `Comparison`, with `to_dict()`, `to_pandas()` and `plot()`.

    Examples:
        >>> round(compare("tiny_2x1", baselines="random", slots=1000)["random"]["exact_cost"], 3)
        11.994
    """
    scenario = as_scenario(scenario)
    own = {name: as_policy(name, given, scenario) for name, given in by_name(policies).items()}
    plan = Plan(**overridden("evaluation", {"slots": slots, "warmup": warmup, "seed": seed}))
    wanted = baseline_settings(baselines)
    with on_threads(threads):
        limits = overridden("optimum", optimum)
        scoreboard = Scoreboard(scenario, plan, wanted, limits, progress, for_agent=AGENT in own)
        return Comparison(scoreboard.scored(others=own).to_dict())


def by_name(policies: Any) -> dict[str, Any]:
    """Paths in a list go by their last part, if that tells them apart."""
    if policies is None:
        return {}
    if isinstance(policies, Mapping):
        return {str(name): given for name, given in policies.items()}
    paths = policies if isinstance(policies, list | tuple) else [policies]
    if not all(isinstance(path, str | os.PathLike) for path in paths):
        raise InputError('policies must map names to policies, as in {"mine": policy}')
    short = {Path(path).absolute().name: path for path in paths}
    return short if len(short) == len(paths) else {str(path): path for path in paths}


def as_policy(name: str, given: Any, scenario: Scenario) -> Policy:
    """The policy that `given` stands for, checked against the `scenario`. Messages call it `name`."""
    policy = _opened(name, given, scenario)
    made_for = getattr(policy, "knowledge", None)
    if isinstance(made_for, Knowledge):
        _check_fits(name, made_for, knowledge_for(policy, scenario.knowledge))
    return Checked(name, policy, scenario.knowledge)


def _opened(name: str, given: Any, scenario: Scenario) -> Any:
    if isinstance(given, TrainedRun):
        return given.policy
    if isinstance(given, Scheduler):
        return given.fresh_policy()
    if not isinstance(given, str | os.PathLike):
        return given
    path = Path(given).expanduser()
    if not path.exists():
        near = nearest(str(given).replace("optimum", "optimal"), choices("baseline"))
        advice = f"; the baseline is called {near}, and compare takes it in baselines=" if near else ""
        raise InputError(f"policy {name}: there is no run folder or scheduler file {path}{advice}")
    if (path / CONFIG).is_file() and not (path / SCHEDULER_FILE).exists():
        # The scenario names the class of the user's extension, and the run has its own settings.
        extension = scenario.knowledge.extension
        is_own = isinstance(Run(path).scenario.knowledge.extension, AbsentExtension)
        return load_run(path, extension=type(extension) if is_own and extension else None).policy
    return load_policy(path / SCHEDULER_FILE if path.is_dir() else path)


def _check_fits(name: str, made_for: Knowledge, met: Knowledge) -> None:
    for what in ("sensors", "channels", "levels", "raw"):
        expected = getattr(made_for, what)
        found = getattr(met, what)
        if expected != found:
            raise InputError(f"policy {name} was made for {what} = {expected}, not {found}")
    if made_for.extension is not None and _extension_layout(made_for) != _extension_layout(met):
        raise InputError(f"policy {name} was made for the extension {type(made_for.extension).__name__}")
    if made_for.hops != met.hops:
        raise InputError(f"policy {name} was made for another radio.hopping, or for other timeslots")
    if not _have_same_processes(made_for, met):
        log.warning("policy %s was made for other processes, and still decides by their costs", name)


def _extension_layout(knowledge: Knowledge) -> Any:
    """What a policy sees and chooses under an extension."""
    return knowledge.extension and (knowledge.extension_part.visible, knowledge.choices)


def _have_same_processes(first: Knowledge, second: Knowledge) -> bool:
    """As far as their floors and spectral radii tell."""
    if len(first.processes) != len(second.processes):
        return False
    same_floors = np.allclose(first.floors, second.floors, rtol=1e-6, atol=0)
    return same_floors and np.allclose(first.process_radii, second.process_radii)
