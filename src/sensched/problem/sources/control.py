"""A control loop: the gateway steers the plant from its estimate, and pays the LQG cost."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from sensched.checks import InputError, number
from sensched.problem.sources.matrices import checked_plant, held_input, input_matrix, semidefinite
from sensched.problem.sources.noise import has_undriven_mode
from sensched.problem.sources.process import Process
from sensched.problem.sources.riccati import hidden_mode, solve_riccati


@dataclass(frozen=True, eq=False, kw_only=True)
class Loop(Process):
    """A plant x[k+1] = A x[k] + B u[k] + w[k] that costs x'Qx + u'Ru in each slot.

    The gateway applies the optimal u = -`feedback` times its estimate, and its commands always arrive.

    Args:
        B: the input matrix. A flat B is one column.
        Q, R: the weights of the state and of the command. A scalar is that multiple of the identity.
        A, C, W, V, name, weight, sends: as for a `Process`.

    Examples:
        >>> round(Loop(A=1, C=1, W=1, V=1, B=1, Q=1, R=1).floor, 3)
        2.236
    """

    B: np.ndarray
    Q: np.ndarray
    R: np.ndarray
    cost_to_go: np.ndarray = field(init=False, repr=False)
    feedback: np.ndarray = field(init=False, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        A = self.A
        B = input_matrix("B", self.B, len(A))
        Q = semidefinite("Q", self.Q, len(A), "positive semidefinite")
        R = semidefinite("R", self.R, B.shape[1], "positive definite")
        if np.linalg.eigvalsh(R)[0] <= 0:
            raise InputError("R is not positive definite: every command must cost something")
        # The controller's Riccati equation is the filter's, transposed.
        solution = None if has_undriven_mode(A.T, Q) else solve_riccati(A.T, B.T, Q, R)
        if solution is None:
            raise InputError(_why_no_controller(A, B))
        self._check_accuracy("controller", solution.error)
        S = solution.prior
        feedback = np.linalg.solve(R + B.T @ S @ B, B.T @ S @ A)
        vars(self).update(B=B, Q=Q, R=R, cost_to_go=S, feedback=feedback)

    @property
    def cost_name(self) -> str:
        return "control cost"

    @property
    def error_weight(self) -> np.ndarray:
        """Gamma = A'SB (R + B'SB)^-1 B'SA, times the weight."""
        return self.weight * self.feedback.T @ (self.R + self.B.T @ self.cost_to_go @ self.B) @ self.feedback

    @property
    def fixed_cost(self) -> float:
        return self.weight * float(np.trace(self.cost_to_go @ self.W))

    def command(self, estimate: np.ndarray) -> np.ndarray:
        return -self.feedback @ estimate

    def predict(self, state: np.ndarray, command: np.ndarray | None = None) -> np.ndarray:
        if command is None or np.size(command) != len(self.R):
            raise InputError(f"a control loop's filter needs the last command, {len(self.R)} number(s)")
        return self.A @ state + self.B @ np.ravel(command)

    def cost_of(self, state: np.ndarray, estimate: np.ndarray) -> float:
        command = self.command(estimate)
        return self.weight * float(state @ self.Q @ state + command @ self.R @ command)

    def entry(self) -> dict[str, Any]:
        entry = super().entry()
        entry.update(cost="lqg", time="discrete", B=self.B, Q=self.Q, R=self.R)
        return entry

    @classmethod
    def from_continuous(cls, A: Any, C: Any, W: Any, V: Any, sample_time: float, **labels: Any) -> Self:
        """As for a process, with the command held between samples. Q and R weigh each sample."""
        A, C, W, V = checked_plant(A, C, W, V)
        B = input_matrix("B", labels.pop("B", None), len(A))
        held = held_input(A, B, number("sample_time", sample_time, strict=True))
        return super().from_continuous(A, C, W, V, sample_time, B=held, **labels)

    @classmethod
    def from_state_space(
        cls, model: Any, W: Any, V: Any, sample_time: float | None = None, **labels: Any
    ) -> Self:
        """As for a process. B comes from the model; give Q and R by name."""
        labels.setdefault("B", getattr(model, "B", None))
        return super().from_state_space(model, W, V, sample_time, **labels)


def _why_no_controller(A: np.ndarray, B: np.ndarray) -> str:
    size = hidden_mode(A.T, B.T)
    if size is not None:
        return f"the loop cannot be stabilised: B does not reach a mode of A of magnitude {size:.4g}"
    return (
        "the optimal controller does not stabilise the loop: Q must weigh every mode of A on the unit circle"
    )
