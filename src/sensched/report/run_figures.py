"""Figures of what one trained scheduler does."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from sensched import compat
from sensched.analysis.scoring.policy_maps import Behaviour, watch
from sensched.deploy.signals import simulate_signals
from sensched.problem.scenario import Scenario
from sensched.report.channel_colours import channel_colours, channel_patches
from sensched.report.policy_maps import policy_maps
from sensched.report.recorded_values import recorded_values
from sensched.report.style import COLUMN, PALETTE, add_legend, label_rows, literal, shortened
from sensched.scheduling.protocol import Policy

MAX_SENSORS = 20
TIMELINE_SLOTS = 40
SIGNAL_SLOTS = 80
FEWEST_SIGNAL_SLOTS = 12
ARRIVED = "s"
LOST = "x"


class RunFigures:
    """Draws what a policy did on `scenario`. `policy` is run once, unless it is a saved `Behaviour`.

    With many sensors, the figures show the served ones with the highest excess cost. Of those that share
    a process, the busiest come first.

    Attributes:
        seen: the record of that run.
        names: each sensor's, fit for a figure.
        costs: each process's average cost (P,).
        excess: the part of it that is above the process's floor (P,).
        ranked: all sensors, the most telling first (N,).
        shown: the sensors that get a row, in their own order.
        colours: one for each channel.
    """

    def __init__(self, scenario: Scenario, policy: Policy | Behaviour) -> None:
        self.scenario = scenario
        self.policy = policy
        self.behaviour = policy if isinstance(policy, Behaviour) else watch(scenario, policy)
        self.seen = self.behaviour.seen
        self.names = [literal(shortened(name)) for name in scenario.knowledge.names]
        self.costs = self.seen.mean_costs
        self.excess = (self.costs - scenario.knowledge.floors).clip(0)
        self.ranked = self.seen.ranked_sensors(scenario.knowledge)
        self.shown = np.sort(self.ranked[:MAX_SENSORS])
        self.colours = channel_colours(scenario.knowledge.channels)

    def timeline(self) -> Figure:
        """Who sent on which channel in the first slots, and what was lost."""
        figure = Figure((COLUMN, 0.16 * len(self.shown) + 0.55))
        axes = figure.subplots()
        actions = self.seen.actions[:TIMELINE_SLOTS]
        acks = self.seen.acks[:TIMELINE_SLOTS]
        for row, sensor in enumerate(self.shown):
            sent = actions == sensor
            self._mark_packets(axes, row, sent & acks, ARRIVED)
            self._mark_packets(axes, row, sent & ~acks, LOST)
        self._name_rows(axes)
        axes.set(xlabel="slot", xlim=(-1, len(actions)))
        arrived = Line2D([], [], color="0.3", ls="", marker=ARRIVED, label="arrived")
        lost = Line2D(
            [],
            [],
            color="0.3",
            ls="",
            marker=LOST,
            label="lost or stopped" if self.scenario.extension else "lost",
        )
        self._legend(figure, [arrived, lost])
        return figure

    def shares(self) -> Figure:
        """Each sensor's share of the slots on each channel, and its share of the total cost.

        Sensors that share a process have no cost of their own, and an extension's need not have shares.
        """
        figure = Figure((COLUMN, 0.17 * len(self.shown) + 0.7))
        if self.scenario.knowledge.one_sensor_each and self.scenario.extension is None:
            usage, cost = figure.subplots(1, 2, sharey=True)
            cost_bars = self._draw_costs(cost)
        else:
            usage = figure.subplots()
            cost_bars = []
        self._draw_usage(usage)
        self._name_rows(usage)
        for axes in figure.axes:
            _, largest = axes.get_xlim()
            axes.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
            axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0 if largest > 0.2 else None))
        self._legend(figure, cost_bars)
        return figure

    def tracking(self) -> Figure | None:
        """A simulated state of the first-ranked sensor's process, with the gateway's estimate and its error.

        None if that has no steady filter to simulate. A recording or an extension has values of its own.
        """
        knowledge = self.scenario.knowledge
        index = knowledge.process_of[self.ranked[0]]
        process: Any = knowledge.processes[index]
        if (
            process.steady_state_trace is None
            or self.scenario.recording is not None
            or self.scenario.extension
        ):
            return None
        own_sensors = np.flatnonzero(knowledge.process_of == index).tolist()
        by_sensor = [self.seen.delivered(sensor) for sensor in own_sensors]
        delivered = np.column_stack(by_sensor)[: _tracked_slots(process.spectral_radius)]
        signals = simulate_signals(process, delivered, np.random.default_rng(0))
        # The state whose error grows most in one slot of waiting.
        component = int(np.diag(process.prior - process.posterior).argmax())
        state = (signals.state + signals.origin)[:, component]
        estimate = (signals.gateway_estimate + signals.origin)[:, component]
        error = (signals.state - signals.gateway_estimate)[:, component]
        figure = Figure((COLUMN, 2.3))
        top, bottom = figure.subplots(2, 1, sharex=True, height_ratios=(2, 1))
        _draw_estimate(top, state, estimate, delivered.sum(1) > 0)
        top.set(ylabel=f"state {component}", title=literal(shortened(knowledge.process_names[index])))
        _draw_error(bottom, error)
        add_legend(figure)
        return figure

    def readings(self) -> Figure | None:
        """The values of a recording beside the gateway's estimates. None without a recording."""
        recording = self.scenario.recording
        return None if recording is None else recorded_values(recording, self.seen, self.names)

    def policy_map(self, name: str = "the agent") -> Figure | None:
        """The channels of two sensors that compete, by their holding times. None if there is no map."""
        view = self.behaviour.view
        if view is None or self.behaviour.channels is None:
            return None
        return policy_maps(self.scenario, view, {name: self.behaviour.channels})

    def _name_rows(self, axes: Axes) -> None:
        label_rows(axes, [self.names[sensor] for sensor in self.shown])

    def _mark_packets(self, axes: Axes, row: int, packets: np.ndarray, marker: str) -> None:
        """`packets` (slots, M) is true where a mark belongs."""
        slots, channels = np.nonzero(packets)
        colours = [self.colours[channel] for channel in channels]
        axes.scatter(slots, np.full(len(slots), row), s=8, c=colours, marker=marker, linewidths=0.8)

    def _draw_usage(self, axes: Axes) -> None:
        rows = np.arange(len(self.shown))
        shares = self.seen.channel_shares[self.shown]
        starts = shares.cumsum(1) - shares
        for channel, colour in enumerate(self.colours):
            axes.barh(rows, shares[:, channel], left=starts[:, channel], color=colour)
        where = "in each timeslot" if self.scenario.knowledge.hops else "on each channel"
        axes.set(xlabel=f"share of slots\n{where}", xlim=(0, 1))

    def _draw_costs(self, axes: Axes) -> list[Any]:
        """Returns the two sets of bars, for the legend."""
        rows = np.arange(len(self.shown))
        total = self.costs.sum() or 1
        excess = self.excess[self.shown]
        floors = self.costs[self.shown] - excess
        floor_bars = axes.barh(rows, floors / total, color="0.8", label="floor")
        excess_bars = axes.barh(rows, excess / total, left=floors / total, color="0.3", label="excess")
        axes.set(xlabel="share of the\ntotal cost")
        return [floor_bars, excess_bars]

    def _legend(self, figure: Figure, extra: list[Artist]) -> None:
        add_legend(figure, [*channel_patches(self.scenario), *extra])


def _tracked_slots(spectral_radius: float) -> int:
    """An unstable state would soon dwarf the error, so the picture ends once it has grown thirtyfold."""
    slots = np.log(30) / np.log(max(spectral_radius, 1.001))
    return int(np.clip(slots, FEWEST_SIGNAL_SLOTS, SIGNAL_SLOTS))


def _draw_estimate(axes: Axes, state: np.ndarray, estimate: np.ndarray, delivered: np.ndarray) -> None:
    slots = np.arange(len(state))
    axes.plot(slots, state, color="0.2", lw=1, label="true state")
    axes.plot(slots, estimate, color=PALETTE[0], lw=1, label="gateway's estimate")
    axes.plot(slots[delivered], estimate[delivered], "o", color=PALETTE[0], ms=3, label="packet arrived")


def _draw_error(axes: Axes, error: np.ndarray) -> None:
    axes.axhline(0, color="0.8", lw=0.8)
    axes.plot(np.arange(len(error)), error, color=PALETTE[1], lw=1)
    axes.set(xlabel="slot", ylabel="error")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


compat.keep_old_names(__name__)
