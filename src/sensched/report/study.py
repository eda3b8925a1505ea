"""Runs grouped by what was varied, and averaged over their seeds."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sensched.analysis.evaluation import half_width
from sensched.checks import InputError
from sensched.files.runs import CONFIG, FAILURE, HISTORY, RESULTS, Run, find_runs

INCIDENTAL = ("seed", "evaluation.seed", "launcher", "resume", "run", "threads", "accelerator")
Settings = tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class Finished:
    run: Run
    config: dict[str, Any]
    results: dict[str, Any]
    history: list[dict[str, float]]


@dataclass(frozen=True)
class Series:
    """One policy in one case. `policy` is its key in the results, and `label` its name for readers."""

    policy: str
    label: str
    runs: list[Finished]

    @cached_property
    def score(self) -> dict[str, Any]:
        """The mean over runs. Its interval adds their spread to the sampling error of evaluating."""
        scores = [run.results["policies"][self.policy] for run in self.runs]
        costs = np.array([score["average_cost"] for score in scores])
        spread = half_width(costs) if len(set(costs)) > 1 else 0
        # Runs with one evaluation seed share their outcomes, so that error does not average out.
        independent = len({run.config["evaluation"]["seed"] for run in self.runs})
        sampling = sum(score["half_width"] / len(scores) for score in scores) / math.sqrt(independent)
        cost, results = float((costs / len(costs)).sum()), self.runs[0].results
        bound = max((run.results["lower_bound"] or 0 for run in self.runs), default=0)
        diverges = any(score["diverges"] for score in scores)
        return {
            "average_cost": cost,
            "half_width": math.hypot(spread, sampling),
            "excess": cost - results["floor"],
            "lower_bound": bound or None,
            "gap": cost / bound - 1 if bound and not diverges else None,
            "diverges": diverges,
            "rare_bursts": any(score["rare_bursts"] for score in scores),
        }

    @property
    def seeds(self) -> int | None:
        return len(self.runs) if self.policy == "agent" else None

    @property
    def training_seconds(self) -> float | None:
        seconds = [run.history[-1]["seconds"] for run in self.runs if run.history]
        return float(np.mean(seconds)) if seconds and self.policy == "agent" else None

    @property
    def curves(self) -> np.ndarray:
        """(seeds, episodes) of training cost, as far as every seed has come."""
        return np.array(list(zip(*([row["average_cost"] for row in run.history] for run in self.runs)))).T


@dataclass(frozen=True)
class Case:
    """The runs on one scenario: its baselines, and a series for each variant of the agent."""

    settings: Settings
    series: list[Series]

    @property
    def label(self) -> str:
        return describe(self.settings)

    @property
    def agents(self) -> list[Series]:
        return [series for series in self.series if series.policy == "agent"]


@dataclass(frozen=True)
class Study:
    cases: list[Case]
    problems: dict[str, str]
    """Jobs that failed or did not finish, and why."""


def load_study(folder: Path) -> Study:
    finished, problems = [], {}
    for run in find_runs(folder):
        name = run.folder.name if run.folder == folder else run.folder.relative_to(folder).as_posix()
        try:
            if run.has(FAILURE):
                problems[name] = str(run.read(FAILURE).get("error"))
            if not run.has(RESULTS):
                problems.setdefault(name, "not finished: it is still running, or was interrupted")
            else:
                history = run.read(HISTORY)["episodes"] if run.has(HISTORY) else []
                finished.append(Finished(run, run.read(CONFIG), run.read(RESULTS), history))
        except InputError as error:
            problems[name] = str(error)
    return Study(_cases(finished), problems)


def describe(settings: Settings) -> str:
    """Values that speak for themselves, such as set_04, stand without their setting's name."""
    plain = ("agent", "system", "channel", "system.name", "size", "experiment")
    return ", ".join(
        value if name in plain else f"{name.removeprefix('agent.')}={value}" for name, value in settings
    )


def _cases(runs: list[Finished]) -> list[Case]:
    names = dict.fromkeys(name for run in runs for name in run.config["overrides"] if name not in INCIDENTAL)
    varied = [name for name in names if len({_value(run, name) for run in runs}) > 1]
    of_agent = sorted(name for name in varied if name.split(".")[0] in ("agent", "episodes"))
    of_case = [name for name in varied if name not in of_agent and name.split(".")[0] != "baseline"]
    groups = _grouped(runs, of_case)
    return [Case(settings, _series(members, of_agent)) for settings, members in groups.items()]


def _series(runs: list[Finished], of_agent: list[str]) -> list[Series]:
    def having(policy: str) -> list[Finished]:
        return [run for run in runs if policy in run.results["policies"]]

    baselines = dict.fromkeys(name for run in runs for name in run.results["policies"] if name != "agent")
    agents = [
        Series("agent", describe(settings) or members[0].config["agent"]["name"], members)
        for settings, members in _grouped(having("agent"), of_agent).items()
    ]
    return [Series(name, name, having(name)) for name in baselines] + agents


def _grouped(runs: list[Finished], names: list[str]) -> dict[Settings, list[Finished]]:
    groups = defaultdict(list)
    for run in runs:
        groups[tuple((name, _value(run, name)) for name in names)].append(run)
    return dict(sorted(groups.items(), key=lambda group: [_natural(value) for _, value in group[0]]))


def _value(run: Finished, name: str) -> str:
    """The setting's value in the run; for a group, the choice that was typed."""
    value: Any = run.config
    for part in name.split("."):
        value = value.get(part) if isinstance(value, dict) else None
    if name == "agent":
        return value["name"]
    if value is None or isinstance(value, dict):
        return str(run.config["overrides"].get(name, "default"))
    return str(value).lower() if isinstance(value, bool) else str(value)


def _natural(text: str) -> list[tuple[str, float]]:
    """Sorts 6x3 before 20x10, and 1e-05 before 0.001."""
    pieces = re.findall(r"(\D*)(\d+\.?\d*(?:e[-+]?\d+)?)?", text)
    return [(word, float(number or 0)) for word, number in pieces]
