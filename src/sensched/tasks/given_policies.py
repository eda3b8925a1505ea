"""Makes a policy of whatever a caller gives for one: a run, its folder, a scheduler or a policy itself."""

import logging
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sensched.checks import InputError, nearest
from sensched.deploy.gateway import Scheduler
from sensched.problem.knowledge import Knowledge
from sensched.problem.scenario import Scenario
from sensched.scheduling.protocol import Checked, Policy, knowledge_for
from sensched.settings.defaults import choices
from sensched.storage.runs import CONFIG
from sensched.storage.scheduler_file import SCHEDULER_FILE, load_policy
from sensched.tasks.saved_runs import load_run
from sensched.tasks.trained_run import TrainedRun

log = logging.getLogger(__name__)

Given = Policy | TrainedRun | Scheduler | str | Path
Policies = Mapping[str, Given] | Sequence[str | Path]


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
    policy = _opened(name, given)
    made_for = getattr(policy, "knowledge", None)
    if isinstance(made_for, Knowledge):
        _check_fits(name, made_for, knowledge_for(policy, scenario.knowledge))
    return Checked(name, policy, scenario.knowledge)


def _opened(name: str, given: Any) -> Any:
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
        return load_run(path).policy
    return load_policy(path / SCHEDULER_FILE if path.is_dir() else path)


def _check_fits(name: str, made_for: Knowledge, met: Knowledge) -> None:
    for what in ("sensors", "channels", "levels", "raw"):
        expected = getattr(made_for, what)
        found = getattr(met, what)
        if expected != found:
            raise InputError(f"policy {name} was made for {what} = {expected}, not {found}")
    if made_for.hops != met.hops:
        raise InputError(f"policy {name} was made for another radio.hopping, or for other timeslots")
    if not _have_same_processes(made_for, met):
        log.warning("policy %s was made for other processes, and still decides by their costs", name)


def _have_same_processes(first: Knowledge, second: Knowledge) -> bool:
    """As far as their floors and spectral radii tell."""
    if len(first.processes) != len(second.processes):
        return False
    same_floors = np.allclose(first.floors, second.floors, rtol=1e-6, atol=0)
    return same_floors and np.allclose(first.process_radii, second.process_radii)
