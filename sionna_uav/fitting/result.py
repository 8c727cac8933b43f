"""What ``fit_fading`` returns, and how it prints."""

import math
import textwrap
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sionna_uav.engine.arguments import shown
from sionna_uav.engine.base import AirGroundChannel
from sionna_uav.fitting.measures import Measure
from sionna_uav.fitting.targets import Target


class Score(NamedTuple):
    """A statistic, the model's values in fresh draws, and the gap on held-out data, if any."""

    measure: Measure
    before: np.ndarray
    after: np.ndarray
    held_out_gap: float | None

    @property
    def is_met(self) -> bool:
        """Judged on the data that was fitted, since a few held-out links can differ by chance."""
        return bool(self.measure.gap(self.after) <= self.measure.tolerance)


@dataclass(frozen=True, repr=False)
class FadingFit:
    """A fitted model, and how far to trust it. Printing it gives the report.

    Attributes:
        arguments: The fitted arguments and the starting model's others, without the carrier
            frequency and the arrays: ``TESR(2e9, uav_array, ground_array, **fit.arguments)``.
        model: The fitted model, with the starting model's carrier, arrays and topology.
        on_bound: The names of the arguments of which a number sits on a bound.
        undetermined: The names of those of which the data leaves a number open.
    """

    arguments: dict[str, Any]
    model: AirGroundChannel
    on_bound: tuple[str, ...]
    undetermined: tuple[str, ...]
    _free: tuple[str, ...]
    _target: Target
    _scores: list[Score]
    _notes: list[str]

    @property
    def gaps(self) -> dict[str, float]:
        """By statistic: on the held-out data where there is some, and else on fresh draws."""
        return {
            x.measure.label: x.measure.gap(x.after) if x.held_out_gap is None else x.held_out_gap
            for x in self._scores
        }

    @property
    def missed(self) -> tuple[str, ...]:
        """The statistics that the model does not reach."""
        return tuple(x.measure.label for x in self._scores if not x.is_met)

    def plot(self) -> Any:
        """A new figure with each statistic of the target, and the model's before and after."""
        import matplotlib.pyplot as plt  # A simulation should not wait for it to load.

        rows = math.ceil(len(self._scores) / 3)
        columns = math.ceil(len(self._scores) / rows)
        figure = plt.figure(figsize=(4 * columns, 3 * rows), layout="constrained")
        for number, score in enumerate(self._scores, 1):
            ax = figure.add_subplot(rows, columns, number)
            score.measure.draw(ax, score.before, score.after)
            ax.grid(alpha=0.3)
        figure.axes[0].legend(fontsize="small")
        return figure

    def __repr__(self) -> str:
        held_out = self._target.held_out
        lines = [f"{type(self.model).__name__} fitted to {self._target.description}."]
        lines += [f"Held out: {held_out}."] * bool(held_out)
        lines += ["The model's values are from fresh draws, which the search did not use.", ""]
        lines.append(_row("", "target", "before", "after", "held out" * bool(held_out)))
        for score in self._scores:
            lines += _lines_of(score)
        lines += ["", "Fitted arguments:"]
        lines += [f"  {name}={shown(self.arguments[name])}," for name in self._free]
        notes = [textwrap.fill(f"- {note}", 96, subsequent_indent="  ") for note in self._notes]
        return "\n".join([*lines, "", *notes]).rstrip()


def _lines_of(score: Score) -> list[str]:
    measure, before, after, held_out_gap = score
    lines = [measure.label + ("" if score.is_met else ": NOT REACHED")]
    for label, *values in measure.rows(before, after):
        lines.append(_row(f"  {label}", *(f"{x:.3g}" if x < 999 else f"{x:.0f}" for x in values)))
    gaps = measure.gap(before), measure.gap(after), held_out_gap
    return [*lines, _row("  gap", "", *(measure.shown(x) for x in gaps if x is not None))]


def _row(label: str, *cells: str) -> str:
    return (f"{label:<30}" + "".join(f"{x:>10}" for x in cells)).rstrip()
