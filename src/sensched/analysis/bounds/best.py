"""The best lower bound for a scenario."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from sensched.analysis.assumptions import (
    BLACKOUT_TEST,
    JOINT_HISTORY_BOUND,
    RELAXATION,
    STABILITY,
    with_losses_in_links,
    without_handicaps,
)
from sensched.analysis.bounds.joint_history import affordable_memory, joint_history_bound
from sensched.analysis.bounds.relaxation import history_bound, relax
from sensched.analysis.optimum.policy import NoOptimum, Optimum
from sensched.analysis.optimum.tabular import TabularOptimum, is_tabular
from sensched.analysis.stability import unbounded_processes, verdict
from sensched.checks import call
from sensched.problem.channels.two_state import TwoState
from sensched.problem.knowledge import Knowledge
from sensched.problem.scenario import Scenario
from sensched.scheduling.successors import Successors

LOOSE_CUT_OFF = 0.01
# The share of the excess cost that the caps of an optimum may ignore, if nobody asked for it.
NEXT_TO_NOTHING = 1e-3
LEFT_OUT = "The relaxation leaves out"
# The limits of `quick_optimum`: its states, and those times the multiplications for each in a Bellman step.
QUICK_STATES = 25_000
QUICK_WORK = 100_000_000
# With fewer holding times for each sensor, the caps cut off too much for a try to pay.
FEWEST_HOLDING_TIMES = 5
QUICK_TABULAR_STATES = 60_000

AnyOptimum = Optimum | TabularOptimum


@dataclass(frozen=True)
class Bounds:
    """Lower bounds on the long-run cost of any scheduler.

    Attributes:
        values: the bound by each method that applies: "relaxation", "history", "optimum",
            "capped" for an optimum that had too few states to be called so, "unconverged", or
            "informed" for that of a gateway which sees more than a real one.
        notes: what a reader should know about them, or why there are none.
        hopeless: whether it is shown that no scheduler has a finite cost.
    """

    values: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    hopeless: bool = False

    @property
    def method(self) -> str | None:
        """The method that gave the highest bound."""
        return max(self.values, key=lambda method: self.values[method], default=None)

    @property
    def best(self) -> float | None:
        """The highest bound."""
        return max(self.values.values(), default=None)


HOPELESS = Bounds(notes=["No scheduler has a finite cost, so there is no bound to give."], hopeless=True)


def solve_optimum(scenario: Scenario, plan: Any = None, /, **settings: Any) -> AnyOptimum:
    """The exact optimum, by the solver that suits `scenario`. The arguments are those of `Optimum`."""
    if is_tabular(scenario):
        return call("optimum", TabularOptimum, scenario, **settings)
    return call("optimum", Optimum, scenario, plan=plan, **settings)


def lower_bounds(scenario: Scenario, optimum: AnyOptimum | None = None) -> Bounds:
    """All bounds that hold for `scenario`. That of the exact `optimum` is among them, if one is given."""
    knowledge = scenario.knowledge
    laws = scenario.channels.laws()
    if isinstance(optimum, TabularOptimum):
        return _tabular_bounds(optimum)
    if scenario.recording is not None:
        return Bounds(notes=["A recording gets no lower bound, since that would hold only for its model."])
    if scenario.extension is not None:
        return Bounds(
            notes=["An extension's only bound is its exact optimum, which sensched analyze looks for."]
        )
    refusal = (STABILITY if knowledge.one_sensor_each else BLACKOUT_TEST).refusal(knowledge, laws)
    if refusal:
        return Bounds(notes=[f"Stability tests and lower bounds do not apply: {refusal}."])
    if knowledge.one_sensor_each:
        is_hopeless = verdict(knowledge, laws).stable is False
    else:
        is_hopeless = bool(unbounded_processes(knowledge, laws))
    if is_hopeless:
        return HOPELESS
    relax_easier = _relaxed_bounds if knowledge.one_sensor_each else _joint_bounds
    easier, easier_laws = without_handicaps(knowledge, laws)
    relaxed = relax_easier(easier, easier_laws)
    if relaxed.values and optimum is None:
        relaxed = replace(relaxed, notes=relaxed.notes + _left_out(knowledge, laws))
    if optimum is None:
        return relaxed
    return Bounds({**relaxed.values, "optimum": optimum.lower_bound}, relaxed.notes + _optimum_notes(optimum))


def quick_optimum(scenario: Scenario) -> AnyOptimum | None:
    """The optimum on as few states as take under a second. Its bound holds even if it would need more.

    The work is counted and never timed, so a busy machine gives the same results as an idle one.
    """
    states = QUICK_TABULAR_STATES if is_tabular(scenario) else _quick_states(scenario.knowledge)
    try:
        return solve_optimum(scenario, max_states=states) if states else None
    except NoOptimum:
        return None


def _quick_states(knowledge: Knowledge) -> int:
    """Zero if a try would not pay."""
    needed = FEWEST_HOLDING_TIMES**knowledge.sensors
    # The chance of each outcome after each other one is tabulated too.
    if max(needed, 4**knowledge.channels) > QUICK_STATES:
        return 0
    work = Successors.work(knowledge.sensors, knowledge.channels, knowledge.radio)
    states = min(QUICK_STATES, QUICK_WORK // work)
    return states if needed <= states else 0


def with_quick_optimum(bounds: Bounds, optimum: AnyOptimum | None) -> Bounds:
    """`bounds`, and that of an `optimum` which was solved on few states."""
    if optimum is None:
        return bounds
    if isinstance(optimum, TabularOptimum):
        return _tabular_bounds(optimum)
    is_exact = optimum.converged and optimum.cut_off <= NEXT_TO_NOTHING
    values = {**bounds.values, "optimum" if is_exact else "capped": optimum.lower_bound}
    notes = [note for note in bounds.notes if not (is_exact and note.startswith(LEFT_OUT))]
    return replace(bounds, values=values, notes=notes)


def _tabular_bounds(optimum: TabularOptimum) -> Bounds:
    """No other bound holds for such a problem."""
    notes = []
    if optimum.unseen:
        notes.append(f"The bound lets the gateway see {optimum.unseen}. It holds, but may be out of reach.")
    if not optimum.converged:
        notes.append(
            "The optimum did not converge, so its bound may be loose: raise optimum.max_iterations. "
            "It never does if the problem can be locked into states of different long-run costs."
        )
    if optimum.cut_off > NEXT_TO_NOTHING:
        notes.append(
            f"The optimum's caps ignore about {optimum.cut_off:.1%} of the cost above the floor, so its "
            "bound is loose. With analyze or baseline=optimal, optimum.max_states sets how high they go."
        )
    method = "capped" if notes else "optimum"
    method = "informed" if optimum.unseen else method if optimum.converged else "unconverged"
    return Bounds({method: optimum.lower_bound}, notes)


def _relaxed_bounds(knowledge: Knowledge, laws: Sequence[TwoState]) -> Bounds:
    refusal = RELAXATION.refusal(knowledge, laws)
    if refusal:
        return Bounds(notes=[f"A lower bound is missing, because {refusal}."])
    relaxed = relax(knowledge, laws)
    values = {"relaxation": relaxed.bound}
    # For estimates the holding time says all, and earlier outcomes would add nothing.
    history = history_bound(knowledge, laws[0]) if knowledge.raw else None
    if history is not None:
        values["history"] = history
    notes = []
    if not relaxed.converged:
        notes.append(
            "The search for the relaxation's prices stopped early. Its bound holds, but may be loose."
        )
    if knowledge.radio.budgeted:
        notes.append(
            "The bound lets a sensor save up credit without limit. It holds, but may be out of reach."
        )
    return Bounds(values, notes + _granted_sight(knowledge, laws[0]))


def _joint_bounds(knowledge: Knowledge, laws: Sequence[TwoState]) -> Bounds:
    """For sensors that share a process."""
    refusal = JOINT_HISTORY_BOUND.refusal(knowledge, laws)
    if refusal:
        return Bounds(notes=[f"A lower bound is missing, because {refusal}."])
    bound = joint_history_bound(knowledge, laws[0])
    if bound is None:
        return Bounds(notes=["For so many sensors on a process, no lower bound above the floor is computed."])
    memory = affordable_memory(knowledge, laws[0])
    notes = [
        f"The bound grants that all were heard {memory + 1} slots ago. It is loose if errors last longer."
    ]
    if knowledge.radio.budgeted:
        notes.append("The bound leaves out the budget. It holds, but is loose.")
    return Bounds({"history": bound}, notes + _granted_sight(knowledge, laws[0]))


def _left_out(knowledge: Knowledge, laws: Sequence[TwoState]) -> list[str]:
    """A note, if the relaxation frees the gateway of some settings of the radio."""
    same, _ = with_losses_in_links(knowledge, laws)
    settings = " and ".join(f"radio.{name}" for name in same.radio.network)
    return [f"{LEFT_OUT} {settings}. Its bound holds, but may be loose."] if settings else []


def _granted_sight(knowledge: Knowledge, law: TwoState) -> list[str]:
    """A note, if the bounds let the gateway know more of the channels than it can."""
    if law.memoryless:
        return []
    if not law.shared:
        return ["The bound takes each bursty link to be in its better state. It holds, but is loose."]
    if knowledge.radio.idles:
        return ["The bound lets the gateway see idle channels too. It holds, but may be out of reach."]
    return []


def _optimum_notes(optimum: Optimum) -> list[str]:
    notes = []
    if not optimum.converged:
        notes.append(
            "The optimum did not converge. Its bound holds, but may be loose, "
            "and its policy may not be the best: raise max_iterations."
        )
    if optimum.clairvoyant:
        notes.append("The optimal policy is solved as if it saw every link, so another may beat it.")
    if optimum.cut_off > LOOSE_CUT_OFF:
        notes.append(
            f"The optimum's caps ignore about {optimum.cut_off:.0%} of the excess cost. Its bound holds, "
            "but is loose, and its policy may not be the best: raise max_states."
        )
    return notes
