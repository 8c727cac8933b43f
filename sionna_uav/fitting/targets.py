"""The user's data, checked, and split into what the search sees and what it is scored on."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sionna_uav.backend import xp
from sionna_uav.core import checks
from sionna_uav.engine.base import AirGroundChannel
from sionna_uav.fitting.draws import terminals_at
from sionna_uav.fitting.measures import (
    ANGLE_SPREADS,
    DELAY_SPREAD,
    K_FACTOR,
    Curve,
    Measure,
    Percentiles,
    Quantity,
    Samples,
)
from sionna_uav.fitting.profile import profile_measure
from sionna_uav.geometry.terminals import Terminals
from sionna_uav.sites.multipath import Multipath

_FEWEST = 10
# More positions than these cost time, and hardly change a model's distributions.
_MOST_POSITIONS = 600
_LONGEST_DELAY = 1e-4
_MOST_WAVELENGTHS = 1000
_CORRELATION_TOLERANCE = 0.03


@dataclass
class Target:
    """What a model is to match, and where.

    Attributes:
        terminals, held_out_terminals: Where the model is drawn for the search, and for the score.
        states: The LoS states of the links; empty if the model decides them.
        description, held_out: For the report: the data that is used, and that which is not.
    """

    measures: list[Measure]
    terminals: Terminals
    held_out_terminals: Terminals | None = None
    states: tuple[bool, ...] = ()
    description: str = "the given figures, at the model's own topology"
    held_out: str = ""
    notes: list[str] = field(default_factory=list)

    @property
    def topics(self) -> set[str]:
        """Those of the measures, each with a second one if it says how links differ."""
        scatters = {f"{x.topic}_scatter" for x in self.measures if x.has_scatter}
        topics = {x.topic for x in self.measures} | scatters
        return topics | {"delay"} if "profile" in topics else topics


def from_links(
    model: AirGroundChannel, links: Any, share: float, rng: np.random.Generator
) -> Target:
    """Each state has its own statistics, or one state's errors could hide the other's."""
    links, notes = _usable(links)
    if abs(links.carrier_frequency / model.carrier_frequency - 1) > 0.1:
        notes.append(
            f"The target is at {links.carrier_frequency / 1e9:g} GHz, but the model is at "
            f"{model.carrier_frequency / 1e9:g} GHz. The fit describes the target's carrier."
        )
    states = tuple(x for x in (True, False) if (links.los == x).any())
    unseen, held_out = _held_out_links(links, share, rng)
    used = links[~unseen]
    measures: list[Measure] = []
    for los in states:
        for quantity in [DELAY_SPREAD, *[K_FACTOR] * los, *ANGLE_SPREADS]:
            others = quantity.of(links[unseen], los) if unseen.any() else np.zeros(0)
            measure = Samples(quantity, los, quantity.of(used, los), others)
            measure.weight *= np.sqrt(np.mean(used.los == los))
            measures.append(measure)

    def terminals(chosen: Multipath) -> Terminals:
        # Each state keeps its share, so that a rare one is never lost.
        order = np.lexsort([rng.random(len(chosen)), chosen.los])
        count = min(len(chosen), _MOST_POSITIONS)
        return terminals_at(model, chosen[order[np.linspace(0, len(order) - 1, count).astype(int)]])

    elsewhere = terminals(links[unseen]) if unseen.any() else None
    description = f"{len(used)} links, {used.los.sum()} of them LoS"
    return Target(measures, terminals(used), elsewhere, states, description, held_out, notes)


def _usable(links: Any) -> tuple[Multipath, list[str]]:
    """The links that have a ray, in the states that have enough of them."""
    if not isinstance(links, Multipath):
        raise TypeError(
            f"target must be a Multipath; got {type(links).__name__}. Give a paper's figures by "
            "name, as in delay_spread={50: 80e-9}"
        )
    has_ray, notes = np.isfinite(links.path_loss_db), []
    if not has_ray.any():
        raise ValueError(f"the target is empty: none of its {len(links)} links has a ray")
    if not has_ray.all():
        notes.append(f"Links with no ray are left out: {(~has_ray).sum()}.")
    keep = has_ray.copy()
    for los, name in ((True, "LoS"), (False, "NLoS")):
        own = has_ray & (links.los == los)
        if 0 < own.sum() < _FEWEST:
            keep &= ~own
            notes.append(f"The {name} links are too few to fit, and are left out: {own.sum()}.")
    if not keep.any():
        raise ValueError(
            f"the target needs {_FEWEST} links with a ray in one LoS state, but has "
            f"{has_ray.sum()} in all. For a single link, pass its power_delay_profile"
        )
    links = links[keep]
    if (lowest := min(links.uav_loc[:, 2].min(), links.ground_loc[:, 2].min())) < 0:
        raise ValueError(
            f"the target has a terminal at z = {lowest:g} m, but the model's ground is flat at "
            "z = 0: make a Multipath whose heights count from the local ground"
        )
    if single := np.count_nonzero(np.count_nonzero(links.gain, 1) == 1):
        notes.append(
            f"Links with a single ray: {single}. They count with no spread, and a direct ray "
            f"alone with a K-factor of {K_FACTOR.limits[1]} dB."
        )
    return links, notes


def _held_out_links(
    links: Multipath, share: float, rng: np.random.Generator
) -> tuple[np.ndarray, str]:
    """Links from one ground end are alike, so whole ends are held out where there are several."""
    ends = np.unique(links.ground_loc, axis=0, return_inverse=True)[1].ravel()
    by_end = _held_out(ends, links.los, share, rng)
    if by_end.any():
        count = f"{len(set(ends[by_end]))} of the {ends.max() + 1} ground ends"
        return by_end, f"{by_end.sum()} links, from {count}"
    by_link = _held_out(np.arange(len(links)), links.los, share, rng)
    return by_link, f"{by_link.sum()} links, whose ground ends the fit saw too" * int(by_link.any())


def _held_out(groups: np.ndarray, states: Any, share: float, rng: np.random.Generator) -> Any:
    """Which rows are in that share of the groups. None is, if too few of a state would be left."""
    count = groups.max() + 1
    chosen = np.isin(groups, rng.permutation(count)[: max(round(share * count), share > 0)])
    enough = all((~chosen & (states == x)).sum() >= _FEWEST for x in np.unique(states))
    return chosen & enough


def from_figures(
    model: AirGroundChannel, figures: dict[str, Any], share: float, rng: np.random.Generator
) -> Target:
    """``figures`` are the keyword arguments of ``fit_fading`` that were given."""
    terminals, measures = model._topology.get(), list[Measure]()
    for name, value in figures.items():
        if name in ("delay_spread", "k_factor_db"):
            quantity = DELAY_SPREAD if name == "delay_spread" else K_FACTOR
            measures.append(_distribution(name, quantity, value, share, rng))
        elif name == "power_delay_profile":
            measures.append(_profile(name, value))
        elif terminals.uav.shape[0] * np.prod(terminals.counts) > 1:
            raise ValueError(
                f"{name} belongs to one link, but the model's topology has several: set one with "
                "a single UAV and a single station"
            )
        elif name == "correlation":
            measures.append(_in_time(name, value, terminals, model._config.wavelength))
        else:
            measures.append(_across_array(name, value, model))
    target = Target(measures, terminals)
    if count := sum(len(x.held_out) for x in measures if isinstance(x, Samples)):
        target.held_out_terminals, target.held_out = terminals, f"{count} samples"
    return target


def _distribution(
    name: str, quantity: Quantity, given: Any, share: float, rng: np.random.Generator
) -> Measure:
    is_dict = isinstance(given, Mapping)
    values = checks.array(name, list(given.values()) if is_dict else given).ravel()
    if not len(values):
        raise ValueError(f"{name} is empty: give percentiles as a dict, or samples as an array")
    if quantity.is_spread:
        _check_seconds(name, values)
        values = values * 1e9
    values = np.clip(values, *quantity.limits)
    if not is_dict:
        if len(values) < _FEWEST:
            raise ValueError(
                f"{name} needs at least {_FEWEST} samples; got {len(values)}. Give percentiles as "
                "a dict, such as {50: median}"
            )
        unseen = _held_out(np.arange(len(values)), True, share, rng)
        return Samples(quantity, None, values[~unseen], values[unseen])
    levels = checks.array(f"{name}'s percentiles", list(given))
    if levels.min() <= 0 or levels.max() >= 100 or levels.max() < 1:
        raise ValueError(
            f"{name}'s keys are percentiles between 0 and 100, with 50 for the median; got "
            f"{list(given)}"
        )
    order = np.argsort(levels)
    if (np.diff(values[order]) <= 0).any():
        raise ValueError(f"{name} must rise from each percentile to the next; got {given!r}")
    return Percentiles(quantity, levels[order], values[order])


def _profile(name: str, given: Any) -> Measure:
    delays, powers = _pair(name, given, "(delays, powers)")
    _check_seconds(f"each delay of {name}", delays)
    if powers.min() < 0:
        raise ValueError(
            f"{name}'s powers are linear; got {powers.min():g}. From dB, use 10**(dB/10)"
        )
    delays, powers = delays[powers > 0], powers[powers > 0]
    if len(set(delays)) < 2:
        raise ValueError(f"{name} must have power at two delays or more")
    return profile_measure(delays - delays.min(), powers / powers.sum())


def _in_time(name: str, given: Any, terminals: Terminals, wavelength: float) -> Measure:
    lags, magnitudes = _pair(name, given, "(lags, magnitudes)")
    _check_magnitudes(name, magnitudes, magnitudes[lags == 0])
    if not (speed := float(xp.to_numpy(terminals.top_speed()))):
        raise ValueError(
            f"{name} is over time, but nothing moves in the model's topology: pass "
            "uav_velocities to set_topology"
        )
    if (travel := speed * np.abs(lags).max() / wavelength) > _MOST_WAVELENGTHS:
        raise ValueError(
            f"{name}'s lags are in seconds, and over {np.abs(lags).max():g} s the terminals move "
            f"{travel:.0f} wavelengths, far more than fading remembers. For 20 ms, pass 20e-3"
        )
    order = np.argsort(lags)
    lags, magnitudes = lags[order], magnitudes[order]

    def read(draws: Any) -> np.ndarray:
        return draws.correlation_in_time(lags)

    label, tolerance = "Correlation in time", _CORRELATION_TOLERANCE
    return Curve(label, "correlation", "Lag (ms)", lags * 1e3, magnitudes, read, tolerance)


def _across_array(name: str, given: Any, model: AirGroundChannel) -> Measure:
    end = name.partition("_")[0]
    magnitudes, size = checks.array(name, given), getattr(model._config, end).size
    if size < 2 or magnitudes.shape != (size,):
        raise ValueError(
            f"{name} needs a {end}_array of several elements, and one magnitude for each. The "
            f"model's has {size}, and the magnitudes have the shape {magnitudes.shape}"
        )
    _check_magnitudes(name, magnitudes, magnitudes[:1])

    def read(draws: Any) -> np.ndarray:
        return draws.correlation_across(end)

    label = f"Correlation at the {'UAV' if end == 'uav' else 'station'}"
    elements, tolerance = np.arange(size), _CORRELATION_TOLERANCE
    return Curve(label, "correlation", "Element", elements, magnitudes, read, tolerance)


def _pair(name: str, given: Any, form: str) -> tuple[np.ndarray, np.ndarray]:
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise TypeError(f"{name} must be a pair, {form}; got {given!r}")
    first, second = (checks.array(name, x) for x in given)
    if first.ndim != 1 or first.shape != second.shape or not len(first):
        raise ValueError(
            f"{name} must be {form}, of one length and not empty; got the shapes {first.shape} "
            f"and {second.shape}"
        )
    return first, second


def _check_seconds(name: str, values: np.ndarray) -> None:
    if values.min() < 0 or values.max() > _LONGEST_DELAY:
        wrong = values.min() if values.min() < 0 else values.max()
        raise ValueError(
            f"{name} is in seconds, from 0 to {_LONGEST_DELAY:g}; got {wrong:g}. For 80 ns, pass "
            "80e-9"
        )


def _check_magnitudes(name: str, magnitudes: np.ndarray, at_zero: np.ndarray) -> None:
    slack = _CORRELATION_TOLERANCE
    if magnitudes.min() < 0 or magnitudes.max() > 1 + slack or (at_zero < 1 - slack).any():
        raise ValueError(
            f"{name} takes magnitudes from 0 to 1, with 1 for a channel with itself; got "
            f"{magnitudes.min():g} to {magnitudes.max():g}, starting at {magnitudes[0]:g}"
        )
