"""The best lower bound for a scenario."""

from dataclasses import dataclass, field

from sensched.analysis.bounds.relaxation import history_bound, relax
from sensched.analysis.optimum.policy import Optimum
from sensched.analysis.stability import verdict
from sensched.problem.scenario import Scenario

LOOSE_CUT_OFF = 0.01


@dataclass(frozen=True)
class Bounds:
    """Lower bounds by method, and what a reader should know about them."""

    values: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    hopeless: bool = False
    """No scheduler has a finite cost."""

    @property
    def method(self) -> str | None:
        return max(self.values, key=self.values.__getitem__, default=None)

    @property
    def best(self) -> float | None:
        return max(self.values.values(), default=None)


def lower_bounds(scenario: Scenario, optimum: Optimum | None = None) -> Bounds:
    knowledge = scenario.knowledge
    if not (laws := scenario.channels.laws()):
        return Bounds(
            notes=["Stability tests and lower bounds do not apply: they need two-state channels or links."]
        )
    if verdict(knowledge, laws).stable is False:
        return Bounds(notes=["No scheduler has a finite cost, so there is no bound to give."], hopeless=True)
    relaxed = relax(knowledge, laws)
    bounds = Bounds({"relaxation": relaxed.bound})
    if not relaxed.converged:
        bounds.notes.append(
            "The search for the relaxation's prices stopped early. Its bound holds, but may be loose."
        )
    if knowledge.raw and (history := history_bound(knowledge, laws[0])) is not None:
        bounds.values["history"] = history
    if not laws[0].memoryless and not laws[0].shared:
        bounds.notes.append(
            "The bound takes each bursty link to be in its better state. It holds, but is loose."
        )
    elif not laws[0].memoryless and knowledge.radio.idles:
        bounds.notes.append(
            "The bound lets the gateway see idle channels too. It holds, but may be out of reach."
        )
    if optimum is not None:
        bounds.values["optimum"] = optimum.lower_bound
        if not optimum.converged:
            bounds.notes.append("The optimum did not converge. Its bound holds, but may be loose.")
        if optimum.cut_off > LOOSE_CUT_OFF:
            bounds.notes.append(
                f"The optimum's caps ignore about {optimum.cut_off:.0%} of the excess cost. Its bound holds, "
                "but is loose, and its policy may not be the best: raise max_states."
            )
    return bounds
