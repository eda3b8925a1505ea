"""Scores the baselines and other policies on the same channel outcomes."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sensched import compat
from sensched.analysis.bounds.best import (
    AnyOptimum,
    Bounds,
    lower_bounds,
    quick_optimum,
    solve_optimum,
    with_quick_optimum,
)
from sensched.analysis.optimum.policy import NoOptimum
from sensched.analysis.optimum.tabular import TabularOptimum
from sensched.analysis.progress import Progress, silent
from sensched.analysis.scoring.comparison import compare_estimates, recommendation
from sensched.analysis.scoring.evaluation import Estimate, Plan, evaluate, objective
from sensched.analysis.scoring.results import AGENT, OPTIMAL, Results
from sensched.checks import InputError, some
from sensched.problem.channels.fitting import nearest_law
from sensched.problem.channels.survey import Survey
from sensched.problem.channels.trace import Trace
from sensched.problem.scenario import Scenario
from sensched.problem.sources.recording import Recording
from sensched.scheduling.protocol import Policy
from sensched.settings.defaults import default
from sensched.storage.scenario_file import shipped_names
from sensched.tasks.baselines import PERIODIC, Baseline, build_baselines, periodic_baselines
from sensched.triggers.findings import ON_CHANGE, on_change_at
from sensched.triggers.rule import RetryingLink
from sensched.triggers.scoring import Bench

log = logging.getLogger(__name__)

LEAST_SUCCESS = 1e-3


class Scoreboard:
    """Scores the baselines when it is made, and then takes other policies on the same channel outcomes.

    `wanted` is the config group `baseline`, and `optimum` the settings of that name. If it is `for_agent`
    on a real network, the best periodic schedule joins the baselines, unless there are none. If it is
    `for_search`, its results have an objective: the agent's, or else the best baseline's. `system` is
    the config group that the plants came from, and None for a scenario from Python.
    """

    def __init__(
        self,
        scenario: Scenario,
        plan: Plan,
        wanted: Mapping[str, Any],
        optimum: Mapping[str, Any],
        progress: Progress = silent,
        for_agent: bool = False,
        for_search: bool = False,
        system: Mapping[str, Any] | None = None,
    ) -> None:
        self.scenario = scenario
        self.plan = plan
        self.progress = progress
        self._for_agent = for_agent
        self._for_search = for_search
        self._is_real_network = _is_real_network(scenario, system)
        self._with_on_change = ON_CHANGE in wanted
        self._notes: list[str] = []
        built: dict[str, Baseline] = {}
        for name, options in wanted.items():
            if name != OPTIMAL:
                built |= build_baselines(scenario, name, options, progress)
        if for_agent and wanted and scenario.radio.network:
            built |= self._best_periodic(wanted.get(PERIODIC))
        # The optimum comes last, since it can take minutes and a misspelt setting should not.
        solved = self._optimum(wanted[OPTIMAL], optimum) if OPTIMAL in wanted else None
        if solved is not None:
            built[OPTIMAL] = Baseline(solved)
        # The policies are not kept: they can be large, and a scoreboard may be sent to another process.
        self._exact_costs = {name: one.exact_cost for name, one in built.items()}
        self._schedules = {name: one.schedule for name, one in built.items() if one.schedule}
        self.bounds = _bounds(scenario, solved)
        self._commands_diverge = self.bounds.hopeless
        if scenario.radio.command_loss and self._schedules:
            self.bounds = _bounds_without_commands(scenario, self.bounds)
        self.baselines = {name: self._estimate(name, one.policy) for name, one in built.items()}
        self._baselines_objective = None
        if for_search and not for_agent and built:
            self._baselines_objective = min(objective(scenario, one.policy, plan) for one in built.values())
        self._notes += list(dict.fromkeys(one.note for one in built.values() if one.note))

    def scored(self, agent: Policy | None = None, others: Mapping[str, Policy] | None = None) -> Results:
        """The baselines beside the trained `agent` and the user's `others`."""
        own = {} if agent is None else {AGENT: agent}
        own.update(others or {})
        for name in own:
            if name in self.baselines:
                raise InputError(f"{name} is also the name of a baseline: give your policy another")
        estimates = {name: self._estimate(name, policy) for name, policy in own.items()} | self.baselines
        if not estimates and self._with_on_change and self.scenario.recording is not None:
            raise InputError(
                f"{ON_CHANGE} takes its traffic from another policy: add run=DIR or a second baseline"
            )
        if not estimates:
            raise InputError("there is nothing to evaluate: give run=DIR or a baseline")
        if self._with_on_change and self.scenario.recording is not None and ON_CHANGE not in estimates:
            rival = estimates.get(AGENT) or min(estimates.values(), key=lambda one: one.mean)
            estimates[ON_CHANGE] = self._on_change(self.scenario.recording, rival)
        results = self._compared(estimates)
        for name in self._deployable(own, results):
            self._warn_of_uncalled(name, estimates[name])
        notes = [*results.notes, *self._notes, *_on_change_notes(results)]
        if self.scenario.radio.network and (advice := recommendation(results.policies, self.scenario.radio)):
            notes += [*self._on_repeats(), advice]
        return replace(results, notes=notes, objective=self._objective(agent))

    def _on_change(self, recording: Recording, rival: Estimate) -> Estimate:
        """Sensors that report on change, with the `rival`'s traffic. Their tries fare as a mean channel's."""
        settings = default("triggers")
        success = max(float(nearest_law(self.scenario.channels).delivery.mean()), LEAST_SUCCESS)
        bench = Bench(recording, RetryingLink(success, settings["retries"]), Plan(seed=self.plan.seed))
        plain = on_change_at(bench, rival.transmissions or 0, settings["heartbeat"])
        prices = float(self.scenario.knowledge.prices.mean()) * (plain.transmissions or 0)
        return replace(plain, mean=plain.mean + prices, batches=plain.batches + prices, energy=prices)

    def _objective(self, agent: Policy | None) -> float | None:
        if self._for_search and agent is not None:
            return objective(self.scenario, agent, self.plan)
        return self._baselines_objective

    def _compared(self, estimates: Mapping[str, Estimate]) -> Results:
        results = compare_estimates(self.scenario, estimates, self.bounds, self._exact_costs)
        scores = dict(results.policies)
        for name, score in results.policies.items():
            if name in self._schedules:
                scores[name] = replace(score, **self._schedules[name])
            elif self._commands_diverge:
                scores[name] = replace(score, diverges=True)
        return replace(results, policies=scores)

    def _on_repeats(self) -> list[str]:
        if self.scenario.radio.repeat or not any("slotframe" in one for one in self._schedules.values()):
            return []
        return [
            "A table may give a sensor several timeslots of a slot. With radio.repeat=true the agent may too."
        ]

    def _best_periodic(self, asked_for: Mapping[str, Any] | None) -> dict[str, Baseline]:
        """The best periodic schedule, unless it is `asked_for` anyway. A refusal does not stop the run."""
        if asked_for is not None and asked_for.get("table") is None:
            return {}
        try:
            [best] = periodic_baselines(self.scenario, self.progress).values()
        except InputError as refusal:
            self._notes.append(f"No table was searched for: {refusal}.")
            return {}
        return {PERIODIC if asked_for is None else f"{PERIODIC}_searched": best}

    def _deployable(self, own: Mapping[str, Policy], results: Results) -> list[str]:
        """The user's and the periodic policies, or else the best baseline. None before the agent is in."""
        if self._for_agent and not own:
            return []
        return [*own, *self._schedules] or [results.paired_with]

    def _warn_of_uncalled(self, name: str, estimate: Estimate) -> None:
        may_set_limit = self.scenario.radio.max_silence is None and self.scenario.extension is None
        if estimate.never_called and may_set_limit and self._is_real_network:
            names = self.scenario.knowledge.names
            log.warning(
                "%s never calls %d of the %d sensors, so it would not notice if one of them died: %s. "
                "radio.max_silence=100 demands a call of each in every 100 slots",
                *(name, len(estimate.never_called), len(names)),
                some([names[sensor] for sensor in estimate.never_called]),
            )

    def _optimum(self, options: Any, settings: Mapping[str, Any]) -> AnyOptimum | None:
        try:
            solved = solve_optimum(self.scenario, self.plan, progress=self.progress, **settings)
            if isinstance(solved, TabularOptimum) and solved.unseen:
                raise NoOptimum(
                    f"the optimal policy would have to see {solved.unseen}, which no gateway does; "
                    "sensched analyze gives its cost as a lower bound"
                )
            return solved
        except NoOptimum:
            if isinstance(options, Mapping) and options.get("optional"):
                return None
            raise

    def _estimate(self, name: str, policy: Policy) -> Estimate:
        def progress(task: str, share: float) -> None:
            self.progress(f"{task} {name}", share)

        return evaluate(self.scenario, policy, self.plan, progress)

    results = compat.OldMember("old_scoring.scoreboard_results")


def _is_real_network(scenario: Scenario, system: Mapping[str, Any] | None) -> bool:
    """Whether the user brings measurements or plants, or a radio for which schedules are exported."""
    is_measured = scenario.recording is not None or isinstance(scenario.channels, Survey | Trace)
    if is_measured or scenario.radio.hopping is not None:
        return True
    if system is None or system.get("kind") == "python":
        # Any settings follow the name of a shipped scenario, after a comma.
        return scenario.name.partition(",")[0] not in shipped_names()
    return system.get("kind") == "file"


def _on_change_notes(results: Results) -> list[str]:
    plain = results.policies.get(ON_CHANGE)
    # A user's own policy of that name has a predicted cost.
    if plain is None or plain.sensor_errors is None or plain.predicted_cost is not None:
        return []
    note = (
        f"{ON_CHANGE} is no schedule: each sensor sends when its reading has changed, which takes "
        f"{plain.transmissions:.3g} packets in a slot, and the gateway keeps the last value."
    )
    if plain.average_cost > results.reference.average_cost:
        return [note]
    return [
        f"{note} It wins here. That applies if all sensors may send in one slot and retry at once, as they "
        "usually can where a slot lasts seconds or more. Then use: sensched triggers FILE"
    ]


def _bounds(scenario: Scenario, solved: AnyOptimum | None) -> Bounds:
    bounds = lower_bounds(scenario, solved)
    return with_quick_optimum(bounds, quick_optimum(scenario)) if solved is None else bounds


def _bounds_without_commands(scenario: Scenario, per_slot: Bounds) -> Bounds:
    """Those that hold for a periodic schedule too, which loses no commands."""
    bounds = _bounds(replace(scenario, radio=scenario.radio.without("command_loss")), None)
    note = "The bound leaves out lost commands, as a table does."
    if per_slot.hopeless or per_slot.best is not None:
        least = "has a finite cost" if per_slot.hopeless else f"costs less than {per_slot.best:.6g}"
        note += f" No scheduler that sends commands {least}."
    return replace(bounds, notes=[*bounds.notes, note])


compat.keep_old_names(__name__)
