"""Figures of what one trained scheduler does."""

import textwrap
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from sensched.analysis.scoring.behaviour import Record, policy_map, record
from sensched.deploy.signals import simulate_signals
from sensched.problem.scenario import Scenario
from sensched.report.style import PALETTE, WIDTH, literal
from sensched.scheduling.protocol import Policy

MAX_SENSORS, TIMELINE_SLOTS, SIGNAL_SLOTS, MAP_SIZE = 20, 60, 80, 12
IDLE = "0.93"


class RunFigures:
    """With many sensors, the figures show the served ones with the highest excess cost."""

    def __init__(self, scenario: Scenario, policy: Policy) -> None:
        self.scenario, self.policy = scenario, policy
        self.seen: Record = record(scenario, policy)
        self.names = [
            literal(textwrap.shorten(name, 40) if " " in name else name[:40])
            for name in scenario.knowledge.names
        ]
        self.costs = self.seen.costs.clip(max=1e300).mean(0)
        self.excess = (self.costs - [process.floor for process in scenario.processes]).clip(0)
        # A sensor that is all but never served would make an empty picture, so those rank last.
        self.ranked = np.lexsort((-self.excess, self.seen.channel_shares.sum(1) < 0.01))
        self.shown = np.sort(self.ranked[:MAX_SENSORS])
        count = scenario.channels.count
        self.colours = (
            PALETTE[:count] if count <= len(PALETTE) else colormaps["viridis"](np.linspace(0, 1, count))
        )

    def timeline(self) -> Figure:
        figure = Figure((WIDTH, 0.24 * len(self.shown) + 1.2))
        axes, actions, acks = (
            figure.subplots(),
            self.seen.actions[:TIMELINE_SLOTS],
            self.seen.acks[:TIMELINE_SLOTS],
        )
        for row, sensor in enumerate(self.shown):
            for marker, arrived in (("s", acks), ("x", ~acks)):
                slots, channels = np.nonzero((actions == sensor) & arrived)
                colours = [self.colours[channel] for channel in channels]
                axes.scatter(slots, np.full(len(slots), row), s=18, c=colours, marker=marker, linewidths=1.1)
        axes.set_yticks(range(len(self.shown)), [self.names[sensor] for sensor in self.shown])
        axes.set(xlabel="slot", xlim=(-1, len(actions)), ylim=(len(self.shown) - 0.4, -0.6))
        marks = [
            Line2D([], [], color="0.3", ls="", marker=m, label=label)
            for m, label in (("s", "arrived"), ("x", "lost"))
        ]
        self._legend(figure, marks)
        return figure

    def shares(self) -> Figure:
        figure = Figure((WIDTH, 0.26 * len(self.shown) + 1.3))
        usage, cost = figure.subplots(1, 2, sharey=True)
        rows, shares = np.arange(len(self.shown)), self.seen.channel_shares[self.shown]
        for colour, share, end in zip(self.colours, shares.T, shares.cumsum(1).T):
            usage.barh(rows, share, left=end - share, color=colour)
        total, excess = self.costs.sum() or 1, self.excess[self.shown]
        floors = self.costs[self.shown] - excess
        parts = [
            cost.barh(rows, floors / total, color="0.8", label="floor"),
            cost.barh(rows, excess / total, left=floors / total, color="0.3", label="excess"),
        ]
        usage.set_yticks(rows, [self.names[sensor] for sensor in self.shown])
        usage.set(xlabel="share of slots on each channel", xlim=(0, 1), ylim=(len(rows) - 0.4, -0.6))
        cost.set(xlabel="share of the total cost")
        for axes in (usage, cost):
            axes.xaxis.set_major_formatter(
                PercentFormatter(1, decimals=0 if axes.get_xlim()[1] > 0.2 else None)
            )
        self._legend(figure, parts)
        return figure

    def tracking(self) -> Figure | None:
        sensor = self.ranked[0]
        process: Any = self.scenario.processes[sensor]
        if process.steady_state_trace is None:
            return None
        delivered = self.seen.delivered(sensor)
        # An unstable state would soon dwarf the error, so the picture ends once it has grown thirtyfold.
        slots = int(np.clip(np.log(30) / np.log(max(process.spectral_radius, 1.001)), 12, SIGNAL_SLOTS))
        delivered = delivered[:slots]
        signals = simulate_signals(process, delivered, np.random.default_rng(0))
        errors = signals.state - signals.gateway_estimate
        component = int(np.diag(process.prior - process.posterior).argmax())
        times = np.arange(len(delivered))
        state, estimate = (
            (one + signals.origin)[:, component] for one in (signals.state, signals.gateway_estimate)
        )
        figure = Figure((WIDTH, 3.6))
        top, bottom = figure.subplots(2, 1, sharex=True, height_ratios=(2, 1))
        top.plot(times, state, color="0.2", lw=1, label="true state")
        top.plot(times, estimate, color=PALETTE[0], lw=1, label="gateway's estimate")
        top.plot(times[delivered], estimate[delivered], "o", color=PALETTE[0], ms=3, label="packet arrived")
        top.set(ylabel=f"state {component}", title=self.names[sensor])
        bottom.axhline(0, color="0.8", lw=0.8)
        bottom.plot(times, errors[:, component], color=PALETTE[1], lw=1)
        bottom.set(xlabel="slot", ylabel="error")
        bottom.xaxis.set_major_locator(MaxNLocator(integer=True))
        figure.legend(loc="outside lower center", ncols=3)
        return figure

    def policy_map(self) -> Figure | None:
        if len(self.ranked) < 2 or self.scenario.knowledge.raw:
            return None
        pair = (int(self.ranked[0]), int(self.ranked[1]))
        figure, palette = Figure((WIDTH, 3.7)), ListedColormap([IDLE, *self.colours])
        edges = np.arange(MAP_SIZE + 1) - 0.5
        for axes, sensor, channels in zip(
            figure.subplots(1, 2), pair, policy_map(self.policy, self.seen, pair, MAP_SIZE)
        ):
            axes.pcolormesh(
                edges,
                edges,
                channels.T,
                cmap=palette,
                vmin=-1.5,
                vmax=len(self.colours) - 0.5,
                ec="white",
                lw=0.3,
            )
            axes.set(title=f"channel given to {self.names[sensor]}", aspect="equal")
            axes.set(
                xlabel=f"holding time of {self.names[pair[0]]}",
                ylabel=f"holding time of {self.names[pair[1]]}",
            )
        self._legend(figure, [Patch(color=IDLE, label="none")])
        return figure

    def _legend(self, figure: Figure, extra: list) -> None:
        """Many channels share a scale of colours, of which a few are named."""
        count = len(self.colours)
        names = self.scenario.channels.labels()
        named = range(count) if count <= len(PALETTE) else np.linspace(0, count - 1, 4).astype(int)
        patches = [
            Patch(color=self.colours[channel], label=literal(names[channel][:40])) for channel in named
        ]
        figure.legend(
            handles=[*patches, *extra],
            loc="outside lower center",
            ncols=5 if max(map(len, names)) < 16 else 2,
        )
