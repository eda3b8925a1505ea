"""Runs grouped into cases and policies, and averaged over their seeds."""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sensched.analysis.scoring.evaluation import half_width
from sensched.checks import InputError
from sensched.report.comparison import best_known
from sensched.report.identity import OF_AGENT, OF_CASE, Finished, Settings, labelled
from sensched.storage.runs import CONFIG, FAILURE, HISTORY, RESULTS, find_runs
from sensched.storage.scenario_file import digest


@dataclass(frozen=True)
class Series:
    """One policy in one case. `policy` is its key in the results, and `label` its name for readers."""

    policy: str
    label: str
    runs: list[Finished]
    bound: float | None = None
    """The best lower bound of any run in the case."""

    @cached_property
    def replicas(self) -> list[list[Finished]]:
        """The runs of each trained scheduler, one for each set of outcomes. A baseline is one replica."""
        found: dict[str, dict[int, Finished]] = defaultdict(dict)
        for run in self.runs:
            found[run.config["seed"] if self.policy == "agent" else ""].setdefault(
                run.config["evaluation"]["seed"], run
            )
        return [list(runs.values()) for runs in found.values()]

    @cached_property
    def score(self) -> dict[str, Any]:
        """The mean over seeds. Its interval adds their spread to the sampling error of evaluating."""
        replicas = [
            [best_known(run.results["policies"][self.policy]) for run in runs] for runs in self.replicas
        ]

        def means(name: str) -> np.ndarray:
            return np.array([sum(score[name] / len(scores) for score in scores) for scores in replicas])

        def mean(name: str) -> float:
            return float((means(name) / len(replicas)).sum())

        scores = [score for own in replicas for score in own]
        exact = next((score["exact_cost"] for score in scores if score["exact_cost"] is not None), None)
        spread = half_width(means("average_cost")) if len(set(means("average_cost"))) > 1 else 0
        # Runs with one evaluation seed share their outcomes, so that error does not average out.
        sampling = mean("half_width") / math.sqrt(
            len({run.config["evaluation"]["seed"] for run in self.runs})
        )
        cost, diverges = (
            mean("average_cost") if exact is None else exact,
            any(score["diverges"] for score in scores),
        )
        bound = self.bound or max(run.results["lower_bound"] or 0 for run in self.runs)
        energy = ("error", "energy", "transmissions") if all("energy" in score for score in scores) else ()
        return {
            "average_cost": cost,
            "half_width": math.hypot(spread, sampling) if exact is None else 0.0,
            "excess": cost - self.runs[0].results["floor"],
            "lower_bound": bound or None,
            "gap": cost / bound - 1 if bound and not diverges else None,
            "diverges": diverges,
            "rare_bursts": any(score["rare_bursts"] for score in scores),
            "exact_cost": exact,
        } | {name: mean(name) for name in energy}

    @property
    def seeds(self) -> int | None:
        return len(self.replicas) if self.policy == "agent" else None

    @property
    def training_seconds(self) -> float | None:
        seconds = [run.history[-1]["seconds"] for run, *_ in self.replicas if run.history]
        return float(np.mean(seconds)) if seconds and self.policy == "agent" else None

    @property
    def curves(self) -> np.ndarray:
        """(seeds, episodes) of training cost, as far as every seed has come."""
        return np.array(
            list(zip(*([row["average_cost"] for row in run.history] for run, *_ in self.replicas)))
        ).T

    @property
    def validation(self) -> tuple[np.ndarray, np.ndarray]:
        """The episodes after which every seed was validated, and the costs (seeds, episodes)."""
        costs = [{row["episode"]: row["average_cost"] for row in run.validation} for run, *_ in self.replicas]
        episodes = sorted(set.intersection(*map(set, costs)))
        return np.array(episodes), np.array([[own[episode] for episode in episodes] for own in costs])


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

    @property
    def results(self) -> dict[str, Any]:
        """Those of one run, for what all share, with the case's best bound."""
        return self.series[0].runs[0].results | {"lower_bound": self.series[0].score["lower_bound"]}


@dataclass(frozen=True)
class Study:
    cases: list[Case]
    problems: dict[str, str]
    """Jobs that failed or did not finish, and why."""

    @property
    def cost_name(self) -> str:
        names = {case.results.get("cost", "cost") for case in self.cases}
        return names.pop() if len(names) == 1 else "cost"


def load_study(folder: Path) -> Study:
    finished, problems = [], {}
    for run in find_runs(folder):
        name = run.folder.name if run.folder == folder else run.folder.relative_to(folder).as_posix()
        try:
            if run.has(RESULTS):
                history = run.read(HISTORY)["episodes"] if run.has(HISTORY) else []
                one = Finished(run, run.read(CONFIG), run.read(RESULTS), history)
                # Asking for its case reads its scenario, which may be missing or damaged.
                finished += [one] * bool(one.case)
            else:
                unfinished = "not finished: it is still running, or was interrupted"
                problems[name] = str(run.read(FAILURE).get("error")) if run.has(FAILURE) else unfinished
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
    """A policy has the same label in every case."""
    typed = {name.split(".")[0] for run in runs for name in run.config["overrides"]}
    of_case = [
        *OF_CASE,
        *sorted(typed - {*OF_AGENT, *OF_CASE, "baseline", "optimum", "logger", "validation"}),
    ]
    variants: list[tuple[str, str, list[Finished]]] = []
    for name in dict.fromkeys(name for run in runs for name in run.results["policies"] if name != "agent"):
        variants += _baseline_variants(name, [run for run in runs if name in run.results["policies"]])
    variants += _agent_variants([run for run in runs if "agent" in run.results["policies"]])
    cases = []
    for settings, members in labelled(runs, lambda run: run.case, of_case, "scenario"):
        bound, case = max(run.results["lower_bound"] or 0 for run in members), members[0].case
        series = [
            Series(policy, label, [run for run in own if run.case == case], bound)
            for policy, label, own in variants
        ]
        cases.append(Case(settings, [one for one in series if one.runs]))
    return cases


def _baseline_variants(name: str, runs: list[Finished]) -> list[tuple[str, str, list[Finished]]]:
    """Variants need labels only where two of them meet in a case."""
    if len({(run.case, run.baseline(name)) for run in runs}) == len({run.case for run in runs}):
        return [(name, name, runs)]
    groups = labelled(
        runs,
        lambda run: run.baseline(name),
        [f"baseline.{name}", *["optimum"] * (name == "optimal")],
        "version",
    )
    return [
        (name, f"{name} ({describe(label).replace(f'baseline.{name}.', '')})", own) for label, own in groups
    ]


def _agent_variants(runs: list[Finished]) -> list[tuple[str, str, list[Finished]]]:
    # With the same settings and seed, two schedulers differ only by something that was not recorded.
    schedulers = defaultdict(set)
    for run in runs:
        schedulers[run.case, run.agent, run.config["seed"]].add(run.scheduler)

    def identity(run: Finished) -> str:
        alone = len(schedulers[run.case, run.agent, run.config["seed"]]) == 1
        return run.agent if alone else digest([run.agent, run.scheduler])

    return [
        (
            "agent",
            describe(
                label
                if label[:1] and label[0][0] != "scheduler"
                else (("agent", own[0].value("agent")), *label)
            ),
            own,
        )
        for label, own in labelled(runs, identity, OF_AGENT, "scheduler")
    ]
