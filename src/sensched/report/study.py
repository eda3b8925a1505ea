"""A study: runs grouped into cases, and within each case into a series for each policy."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from sensched import compat
from sensched.analysis.scoring.results import AGENT
from sensched.checks import InputError, some
from sensched.report.history import History, Points, training_costs, validation_costs
from sensched.report.identity import Finished
from sensched.report.labels import Settings, describe, labelled
from sensched.report.mean_score import MeanScore
from sensched.report.provenance import provenance
from sensched.report.variants import OF_AGENT, find_variants
from sensched.storage.runs import CONFIG, FAILURE, HISTORY, RESULTS, Run, find_runs
from sensched.version import VERSION

OF_CASE = ("system", "channel", "radio", "extension", "scenario_seed", "evaluation", "triggers")
NOT_OF_CASE = (*OF_AGENT, "baseline", "optimum", "logger", "validation")


@dataclass(frozen=True)
class Series:
    """One policy in one case, over all its seeds.

    Attributes:
        policy: its key in the results.
        label: its name for readers, which is the same in every case.
        runs: those that scored it.
        bound: the best lower bound of any run in the case.
        settings: those that tell it from the other variants of its policy.
    """

    policy: str
    label: str
    runs: list[Finished]
    bound: float | None = None
    settings: Settings = ()

    @property
    def is_agent(self) -> bool:
        return self.policy == AGENT

    @property
    def kind(self) -> str:
        """Its name without any settings."""
        return self.runs[0].settings.agent_name if self.is_agent else self.policy

    @property
    def cost(self) -> float:
        """The mean over the seeds. It is infinite if the policy diverges."""
        return math.inf if self.mean.diverges else self.mean.average_cost

    @cached_property
    def replicas(self) -> list[list[Finished]]:
        """The runs of each trained scheduler, one for each set of outcomes. A baseline is one replica."""
        by_seeds: dict[int | None, dict[int, Finished]] = defaultdict(dict)
        for run in self.runs:
            training_seed = run.settings.seed if self.is_agent else None
            evaluation_seed = run.settings.evaluation["seed"]
            by_seeds[training_seed].setdefault(evaluation_seed, run)
        return [list(runs.values()) for runs in by_seeds.values()]

    @cached_property
    def mean(self) -> MeanScore:
        """The score, averaged over the seeds."""
        scores = [[run.scores.policies[self.policy].best_known() for run in runs] for runs in self.replicas]
        evaluation_seeds = {run.settings.evaluation["seed"] for run in self.runs}
        floor = self.runs[0].scores.floor
        return MeanScore.of(scores, len(evaluation_seeds), floor, self.bound or _best_bound(self.runs))

    @property
    def objective(self) -> float | None:
        """The mean of what a search was told. None unless it judged this policy."""
        judged = [run.scores for run in self.runs if run.scores.paired_with == self.policy]
        told = [scores.objective for scores in judged if scores.objective is not None]
        return float(np.mean(told)) if told else None

    @property
    def standing(self) -> float:
        """The lowest is the best. A search's trials go by their objective, and not by what is reported."""
        return self.mean.average_cost if self.objective is None else self.objective

    @property
    def seeds(self) -> int | None:
        """How many schedulers were trained. None for a baseline."""
        return len(self.replicas) if self.is_agent else None

    @property
    def histories(self) -> list[History]:
        """One for each replica."""
        return [runs[0].training for runs in self.replicas]

    @property
    def training_seconds(self) -> float | None:
        """The mean over the seeds. None for a baseline."""
        if not self.is_agent:
            return None
        seconds = [history.seconds for history in self.histories if history.seconds is not None]
        return float(np.mean(seconds)) if seconds else None

    @property
    def curves(self) -> np.ndarray:
        """The training costs (seeds, episodes), as far as every seed has come."""
        return training_costs(self.histories)

    @property
    def validation(self) -> Points:
        """The episodes after which every seed was validated, and the costs (seeds, episodes)."""
        return validation_costs(self.histories)

    score = compat.OldMember("old_report.series_score", property)


@dataclass(frozen=True)
class Case:
    """The runs on one scenario.

    Attributes:
        settings: those that tell it from the study's other cases.
        series: one for each variant of a baseline or of the agent.
    """

    settings: Settings
    series: list[Series]

    @property
    def label(self) -> str:
        return describe(self.settings)

    @property
    def title(self) -> str:
        """Its label or, if it is the only case and has none, its scenario's name."""
        return self.label or self.first_run.scenario_name

    @property
    def agents(self) -> list[Series]:
        return [series for series in self.series if series.is_agent]

    @property
    def baselines(self) -> list[Series]:
        return [series for series in self.series if not series.is_agent]

    @property
    def first_run(self) -> Finished:
        """It stands for what all the runs share, such as the sensors and the floor."""
        return self.series[0].runs[0]

    @property
    def lower_bound(self) -> float | None:
        return self.series[0].mean.lower_bound

    @property
    def is_hopeless(self) -> bool:
        """Whether nothing shows that any policy can keep the cost finite."""
        return self.lower_bound is None and all(math.isinf(series.cost) for series in self.series)

    def labelled(self, label: str) -> Series | None:
        return next((series for series in self.series if series.label == label), None)

    results = compat.OldMember("old_report.case_results", property)


@dataclass(frozen=True)
class Study:
    """All the runs below one folder.

    Attributes:
        cases: the finished runs, by scenario.
        problems: for each job that failed or did not finish, the cause.
        reference: the label of the policy that the others are set against, if the user chose one.
        names: what figures call some of the settings, and the agents' kinds.
    """

    cases: list[Case]
    problems: dict[str, str]
    reference: str | None = None
    names: Mapping[str, str] = field(default_factory=dict)

    @property
    def series(self) -> list[Series]:
        """Those of all cases."""
        return [series for case in self.cases for series in case.series]

    @property
    def labels(self) -> list[str]:
        """The agents, then the baselines from the best down. A label's place gives it its colour."""
        agents = [series for case in self.cases for series in case.agents]
        baselines = [one for case in self.cases for one in sorted(case.baselines, key=lambda one: one.cost)]
        return distinct_labels([*agents, *baselines])

    def named(self, names: Mapping[str, str], reference: str | None = None) -> "Study":
        """A copy in which `names` take the place of labels. `reference` may be an old label or a new one."""
        others = {name for case in self.cases for name, _ in case.settings}
        others |= {name for one in self.series for name in [one.kind, *dict(one.settings)]}
        of_policies = {old: name for old, name in names.items() if old in self.labels or old not in others}
        new = {self._label(old, "report.names"): name for old, name in of_policies.items()}
        labels = [new.get(label, label) for label in self.labels]
        if twice := [label for label in labels if labels.count(label) > 1]:
            raise InputError(f"report.names would call two policies {twice[0]}")
        cases = [
            replace(case, series=[replace(one, label=new.get(one.label, one.label)) for one in case.series])
            for case in self.cases
        ]
        if reference is not None and reference not in labels:
            old = self._label(reference, "report.relative_to")
            reference = new.get(old, old)
        return Study(cases, self.problems, reference, names)

    def name_of(self, word: str) -> str:
        return self.names.get(word, word)

    def _label(self, name: str, setting: str) -> str:
        """`name` is a label, or the key in results.json of a policy that has one variant."""
        by_key = distinct_labels([series for series in self.series if series.policy == name])
        if name in self.labels or len(by_key) == 1:
            return name if name in self.labels else by_key[0]
        labels = some([repr(label) for label in self.labels], 20)
        raise InputError(f"{setting}: no single policy is called {name!r}; there are {labels}")

    @property
    def cost_name(self) -> str:
        """What the costs measure, if all cases agree in that."""
        names = {case.first_run.scores.cost_title for case in self.cases}
        return names.pop() if len(names) == 1 else "cost"

    @property
    def provenance(self) -> str:
        """Names the scenarios, and the versions that scored them."""
        versions = [run.scores.version for series in self.series for run in series.runs]
        return provenance([case.first_run.scenario_name for case in self.cases], versions or [VERSION])


def distinct_labels(series: list[Series]) -> list[str]:
    """Each label once, in the order in which they first appear."""
    return list(dict.fromkeys(one.label for one in series))


def load_study(folder: Path) -> Study:
    """Read the run in `folder`, or all those below it. One that cannot be read is listed as a problem."""
    finished, problems = read_jobs(folder)
    return Study(_cases(list(finished.values())), problems)


def read_jobs(folder: Path) -> tuple[dict[str, Finished], dict[str, str]]:
    """The finished runs, and why each of the others has no results. Both are by their path in `folder`."""
    finished = {}
    problems = {}
    for run in find_runs(folder):
        name = run.folder.name if run.folder == folder else run.folder.relative_to(folder).as_posix()
        try:
            if run.has(RESULTS):
                finished[name] = _read_finished(run)
            else:
                problems[name] = _why_unfinished(run)
        except InputError as error:
            problems[name] = str(error)
    return finished, problems


def _read_finished(run: Run) -> Finished:
    history = run.read(HISTORY)["episodes"] if run.has(HISTORY) else []
    finished = Finished(run, run.read(CONFIG), run.read(RESULTS), history)
    # Asking for its case checks its settings and reads its scenario, which may be missing or damaged.
    _ = finished.case
    try:
        _ = finished.scores.reference, finished.training
    except (TypeError, KeyError, AttributeError):
        raise InputError(f"{run.folder}: its {RESULTS} or {HISTORY} is damaged") from None
    return finished


def _why_unfinished(run: Run) -> str:
    if run.has(FAILURE):
        return str(run.read(FAILURE).get("error"))
    return "not finished: it is still running, or was interrupted"


def _cases(runs: list[Finished]) -> list[Case]:
    # Variants are found across all cases, so that a policy has the same label in each.
    variants = find_variants(runs)
    cases = []
    for settings, members in labelled(runs, lambda run: run.case, _case_groups(runs), "scenario"):
        bound = _best_bound(members)
        series = []
        for variant in variants:
            own = [run for run in variant.runs if run.case == members[0].case]
            if own:
                series.append(Series(variant.policy, variant.label, own, bound, variant.settings))
        cases.append(Case(settings, series))
    return cases


def _case_groups(runs: list[Finished]) -> list[str]:
    """The parts of the config that may name a case. Any that a user added, such as `size`, is one."""
    typed = {name.partition(".")[0] for run in runs for name in run.settings.overrides}
    added = typed - {*OF_CASE, *NOT_OF_CASE}
    return [*OF_CASE, *sorted(added)]


def _best_bound(runs: list[Finished]) -> float | None:
    return max((run.scores.lower_bound for run in runs if run.scores.lower_bound), default=None)


compat.keep_old_names(__name__)
