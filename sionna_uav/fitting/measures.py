"""The statistics that a fit matches: each one's residuals, its gap, its lines and its picture."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sionna_uav.fitting.draws import Draws
from sionna_uav.sites.multipath import Multipath

# The search compares distributions at these probabilities.
_LEVELS = np.linspace(0.025, 0.975, 20)
_SHOWN_PERCENTILES = (10, 50, 90)
_STYLES: dict[str, dict[str, Any]] = {
    "Target": {"color": "k", "linewidth": 2.5},
    "Held out": {"color": "0.6"},
    "Before": {"color": "C1", "linestyle": "--"},
    "Fitted": {"color": "C0"},
}


class Quantity(NamedTuple):
    """A number that each link has.

    Attributes:
        topic: What decides it: ``"delay"``, ``"k"`` or ``"angle"``.
        read: Its values in ``unit``; NaN for a link that has none.
        limits: Values beyond these count as equal, such as those of links with a single ray.
        is_spread: Whether it is compared by ratios. K is in dB already.
        weight: In the search. Where a model cannot meet everything, the delay spread goes first.
    """

    name: str
    unit: str
    topic: str
    read: Callable[[Multipath], np.ndarray]
    limits: tuple[float, float]
    is_spread: bool = True
    weight: float = 1.0

    def of(self, links: Multipath, los: bool | None = None) -> np.ndarray:
        """The values of the links in that state, or by default of all."""
        values = self.read(links)
        wanted = ~np.isnan(values) if los is None else ~np.isnan(values) & (links.los == los)
        return np.clip(values[wanted], *self.limits)

    def in_db(self, values: np.ndarray) -> np.ndarray:
        return 10 * np.log10(values) if self.is_spread else values


def _k_factor_db(links: Multipath) -> np.ndarray:
    """A link with nothing but its direct ray has an infinite K."""
    k_db = links.k_factor_db
    return np.where(links.los & np.isnan(k_db), np.inf, k_db)


def _angle_spread(name: str, index: int) -> Quantity:
    def read(links: Multipath) -> np.ndarray:
        return np.degrees(links.angle_spreads[index])

    return Quantity(name, "°", "angle", read, (0.01, np.inf), weight=0.15)


DELAY_SPREAD = Quantity(
    "Delay spread", "ns", "delay", lambda x: x.delay_spread * 1e9, (0.01, np.inf)
)
K_FACTOR = Quantity("K-factor", "dB", "k", _k_factor_db, (-60, 60), is_spread=False, weight=0.5)
ANGLE_SPREADS = [
    _angle_spread("UAV azimuth spread", 0),
    _angle_spread("UAV elevation spread", 1),
    _angle_spread("Station azimuth spread", 2),
    _angle_spread("Station elevation spread", 3),
]


class Measure(ABC):
    """One statistic of the target. ``found`` is what ``of`` gave for a model."""

    label: str
    topic: str
    #: The largest gap at which the target counts as met.
    tolerance: float
    weight = 1.0
    #: Whether it says how links differ from each other.
    has_scatter = False

    @abstractmethod
    def of(self, draws: Draws) -> np.ndarray:
        """The model's values."""

    @abstractmethod
    def residuals(self, found: np.ndarray) -> np.ndarray:
        """Scaled so that a length of 1 is a difference that the data can just show."""

    @abstractmethod
    def gap(self, found: np.ndarray) -> float:
        """The largest difference from the target."""

    @abstractmethod
    def rows(self, before: np.ndarray, after: np.ndarray) -> list[tuple[Any, ...]]:
        """For the report: a label, the target's value, and the model's before and after."""

    @abstractmethod
    def draw(self, ax: Any, before: np.ndarray, after: np.ndarray) -> None:
        """The target and the model together."""

    def shown(self, gap: float) -> str:
        return f"{gap:.2f}"


class _OfLinks(Measure):
    """The distribution of a quantity over the links in the state ``los``, or over all."""

    def __init__(self, quantity: Quantity, los: bool | None, percentiles: Any, values: Any) -> None:
        self.quantity, self.los, self.percentiles, self.values = quantity, los, percentiles, values
        self.label = quantity.name + {None: "", True: ", LoS", False: ", NLoS"}[los]
        self.topic, self.has_scatter = quantity.topic, len(percentiles) > 1

    def of(self, draws: Draws) -> np.ndarray:
        found = self.quantity.of(draws.links, self.los)
        if not len(found):
            raise ValueError(
                f"the target has a {self.quantity.name}, but none of the model's links has a line "
                "of sight: give the model los=True and a K-factor above -inf"
            )
        return found

    def rows(self, before: np.ndarray, after: np.ndarray) -> list[tuple[Any, ...]]:
        labels = [f"percentile {x:g} ({self.quantity.unit})" for x in self.percentiles]
        model = (np.percentile(x, self.percentiles) for x in (before, after))
        return list(zip(labels, self.values, *model, strict=True))

    def draw(self, ax: Any, before: np.ndarray, after: np.ndarray) -> None:
        for label, values in (("Before", before), ("Fitted", after)):
            ax.ecdf(values, label=label, **_STYLES[label])
        ax.set(xlabel=f"{self.label} ({self.quantity.unit})", ylabel="Share of links")
        ax.set_xscale("log" if self.quantity.is_spread else "linear")


class Percentiles(_OfLinks):
    """A paper's percentiles. The gap is relative for a spread, and in dB for K."""

    def __init__(self, quantity: Quantity, percentiles: np.ndarray, values: np.ndarray) -> None:
        super().__init__(quantity, None, percentiles, values)
        self.tolerance = 0.15 if quantity.is_spread else 1.0

    def residuals(self, found: np.ndarray) -> np.ndarray:
        ours = np.percentile(found, self.percentiles)
        errors = np.log(ours / self.values) if self.quantity.is_spread else ours - self.values
        return errors / (self.tolerance / 3)

    def gap(self, found: np.ndarray) -> float:
        errors = np.abs(np.percentile(found, self.percentiles) - self.values)
        return float(np.max(errors / self.values if self.quantity.is_spread else errors))

    def shown(self, gap: float) -> str:
        return f"{gap:.0%}" if self.quantity.is_spread else f"{gap:.1f} dB"

    def draw(self, ax: Any, before: np.ndarray, after: np.ndarray) -> None:
        ax.plot(self.values, self.percentiles / 100, "ko", label="Target", zorder=3)
        super().draw(ax, before, after)


class Samples(_OfLinks):
    """Many links' values. The gap is the largest between two cumulative distributions.

    Attributes:
        held_out: Further samples, which the search does not see.
    """

    def __init__(
        self, quantity: Quantity, los: bool | None, samples: np.ndarray, held_out: np.ndarray
    ) -> None:
        shown = _SHOWN_PERCENTILES
        super().__init__(quantity, los, shown, np.percentile(samples, shown))
        self.samples, self.held_out, self.weight = samples, held_out, quantity.weight
        # So few samples stray this far from their own distribution one time in twenty.
        self.tolerance = max(0.15, 1.36 / np.sqrt(len(samples)))
        self._quantiles = np.quantile(quantity.in_db(samples), _LEVELS)

    def residuals(self, found: np.ndarray) -> np.ndarray:
        ours = np.quantile(self.quantity.in_db(found), _LEVELS)
        return (self._rank(ours) - self._rank(self._quantiles)) / (0.025 * np.sqrt(len(_LEVELS)))

    def _rank(self, values_db: np.ndarray) -> np.ndarray:
        """The target's cumulative distribution, with a slope that leads to it from outside."""
        return np.interp(values_db, self._quantiles, _LEVELS) + 0.004 * values_db

    def gap(self, found: np.ndarray) -> float:
        return largest_gap(self.samples, found)

    def draw(self, ax: Any, before: np.ndarray, after: np.ndarray) -> None:
        for label, values in (("Target", self.samples), ("Held out", self.held_out)):
            if len(values):
                ax.ecdf(values, label=label, **_STYLES[label])
        super().draw(ax, before, after)


@dataclass
class Curve(Measure):
    """Values along an axis. The gap is the largest difference at any point."""

    label: str
    topic: str
    axis: str
    points: np.ndarray
    values: np.ndarray
    read: Callable[[Draws], np.ndarray]
    tolerance: float
    unit: str = ""

    def of(self, draws: Draws) -> np.ndarray:
        return self.read(draws)

    def residuals(self, found: np.ndarray) -> np.ndarray:
        return (found - self.values) / (self.tolerance / 4 * np.sqrt(len(found)))

    def gap(self, found: np.ndarray) -> float:
        return float(np.abs(found - self.values).max())

    def shown(self, gap: float) -> str:
        return f"{gap:.1f} {self.unit}" if self.unit else f"{gap:.3f}"

    def rows(self, before: np.ndarray, after: np.ndarray) -> list[tuple[Any, ...]]:
        some = np.unique(np.linspace(0, len(self.points) - 1, 4)[1:].round().astype(int))
        labels = [f"{self.axis.lower()} {x:.4g}" for x in self.points]
        return [(labels[i], self.values[i], before[i], after[i]) for i in some]

    def draw(self, ax: Any, before: np.ndarray, after: np.ndarray) -> None:
        for label, values in (("Target", self.values), ("Before", before), ("Fitted", after)):
            ax.plot(self.points, values, label=label, **_STYLES[label])
        ax.set(xlabel=self.axis, ylabel=self.label + f" ({self.unit})" * bool(self.unit))


def largest_gap(first: np.ndarray, second: np.ndarray) -> float:
    """Between two samples' cumulative distributions: the Kolmogorov–Smirnov distance."""
    both = np.concatenate([first, second])
    one, other = (np.searchsorted(np.sort(x), both, "right") / len(x) for x in (first, second))
    return float(np.abs(one - other).max())
