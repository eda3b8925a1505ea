"""The scheduling MDP, stepped for many rollouts at once.

Shapes use R rollouts, P processes, N sensors and M channels.
"""

from typing import Any

import numpy as np

from sensched.problem.action import Action, calls_of, checked_choices
from sensched.problem.channels.protocol import Channels
from sensched.problem.knowledge import Knowledge
from sensched.problem.medium import Medium
from sensched.problem.observation import Observation
from sensched.problem.parts.protocol import Outcome, State


class Simulator:
    """Serves training, evaluation and the Gymnasium environment. It starts reset.

    Args:
        knowledge: the processes and the radio.
        channels: the model that decides which packets arrive.
        rng: the source of that model's random draws.
        rollouts: R, how many independent copies of the problem are stepped together.

    Attributes:
        state: the arrays of the problem's parts, by name. The channels' own state stays hidden.
        outcome: what became of the calls of the last slot.
    """

    state: State
    outcome: Outcome
    _observation: Observation

    def __init__(
        self, knowledge: Knowledge, channels: Channels, rng: np.random.Generator, rollouts: int = 1
    ) -> None:
        self.knowledge = knowledge
        self.channels = channels
        self.rollouts = rollouts
        self.state = {}
        self._pipeline = knowledge.pipeline
        self._medium = Medium(knowledge, channels, rng)
        self.reset()

    @property
    def rng(self) -> np.random.Generator:
        """The source of the random draws. Another can be assigned."""
        return self._medium.rng

    @rng.setter
    def rng(self, rng: np.random.Generator) -> None:
        if rng is not self._medium.rng:
            self._medium.use(rng)

    @property
    def observation(self) -> Observation:
        """What the scheduler knows. Assigning one puts the simulator in the state that it tells of."""
        return self._observation

    @observation.setter
    def observation(self, observation: Observation) -> None:
        self.state = self.state | self._pipeline.state_in(observation.arrays())
        self._observation = observation

    @property
    def sent(self) -> np.ndarray:
        """(R, M): the calls that the last slot played, as the radio's rules left them."""
        return self.outcome.calls

    def reset(self) -> None:
        """Begin an episode: holding times at zero and random channels in their stationary law."""
        state = self._pipeline.start_episode(self.rollouts, previous=self.state)
        self._enter(state | {"acks": self._medium.start(self.rollouts)})

    def step(self, action: np.ndarray | Action, ready: np.ndarray | None = None) -> np.ndarray:
        """Take a decision, and play the oldest open slot.

        Args:
            action: (R, M), the sensor that is called on each channel. An `Action` also makes choices.
            ready: (R, N), false for a sensor that has no reading to send. The gateway sees a loss.

        Returns:
            (R, P): each process's cost in this slot, with the prices that its sensors paid.
        """
        pipeline = self._pipeline
        choices = checked_choices(action, self.knowledge.choices) if isinstance(action, Action) else {}
        calls = pipeline.restrict(self.state, calls_of(action))
        if self.knowledge.extension is None:
            self.outcome = self._medium.carry(pipeline.route(self.state, calls), ready)
        else:
            self.outcome = self._medium.carry_extended(Action(calls, **choices), self.state)
        self._enter(pipeline.advance(pipeline.decide(self.state, calls), self.outcome))
        return pipeline.costs(self.state, self.outcome)

    def state_dict(self) -> dict[str, Any]:
        """All that `load_state_dict` needs to go on from here, with the same random draws."""
        return self.state | self._medium.state_dict()

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Go on from where `state_dict` was taken."""
        self._medium.load_state_dict(state)
        self._enter(self._pipeline.state_in(state))

    def _enter(self, state: State) -> None:
        """Make `state` true, and tell the scheduler."""
        self.state = state
        shown = self._pipeline.shown(state)
        self._observation = Observation(quality=self._medium.quality(shown.get("channels")), **shown)


def first_observation(knowledge: Knowledge, rollouts: int = 1) -> Observation:
    """Rollouts in which nothing has been lost yet, with every level 0 if levels are reported."""
    shape = (rollouts, knowledge.sensors, knowledge.channels)
    quality = np.zeros(shape, np.int16) if knowledge.levels else None
    return knowledge.pipeline.observation(knowledge.pipeline.start(rollouts), quality)
