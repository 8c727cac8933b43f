"""The public functions of ``theory``."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from sionna_uav.backend import entry
from sionna_uav.core import checks
from sionna_uav.core.bins import frequency_edges
from sionna_uav.theory import spectra
from sionna_uav.theory.components import Component, Elements, Rule, components
from sionna_uav.theory.rice import Rice
from sionna_uav.theory.snapshot import snapshot

_NODES = (24, 256)
_MOST_NODES = (256, 4096)


class AngleSpreads(NamedTuple):
    """RMS spreads in radians, in the world's frame."""

    uav_azimuth: float
    uav_elevation: float
    ground_azimuth: float
    ground_elevation: float


class _Selection:
    """The components that a function's keyword arguments ask for."""

    def __init__(
        self,
        model: Any,
        uav_elements: Any,
        ground_elements: Any,
        *,
        time: float | None = None,
        link: tuple[int, int, int] | None = None,
        path: int | None = None,
        component: str | None = None,
        **unknown: Any,
    ) -> None:
        if unknown:
            raise TypeError(
                f"there is no argument {next(iter(unknown))!r}. There are time, link, path, "
                "component, and uav_element and ground_element, which are plural in correlation"
            )
        self.snapshot = snapshot(model, time, link)
        config, scene = self.snapshot.config, self.snapshot.states[0].rays.scene
        self.elements: Elements = (
            checks.element_pair("uav_elements", uav_elements, config.uav.size),
            checks.element_pair("ground_elements", ground_elements, config.ground.size),
        )
        self.path = None if path is None else checks.index("path", path, scene.num_paths)
        self.component = component
        if component is not None:
            names = ["los", *["reflection"] * (scene.reflection_power is not None)]
            names += [x.name for cluster in scene.clusters for x in getattr(cluster, "bounces", ())]
            names += ["plane_waves"] * any(not hasattr(x, "bounces") for x in scene.clusters)
            checks.choice("component", component, names)

    @classmethod
    def of_one_pair(
        cls, model: Any, uav_element: int = 0, ground_element: int = 0, **where: Any
    ) -> "_Selection":
        return cls(model, (uav_element,) * 2, (ground_element,) * 2, **where)

    def everything(self, nodes: tuple[int, int] = _NODES) -> list[Component]:
        return components(self.snapshot, self.elements, nodes)

    def wanted(self, part: Component) -> bool:
        return self.path in (None, part.path) and self.component in (None, part.name)

    def refuse_two_rays(self, parts: list[Component]) -> None:
        coherent = self.snapshot.states[0].rays.scene.ground is not None
        if coherent and len({part.name for part in parts if part.specular}) > 1:
            raise ValueError(
                "in TwoRay, or any scene with a Ground, the line of sight and the reflection "
                "interfere, and their sum is not stationary: choose a path, or use sionna_uav.stats"
            )

    def parts(self, nodes: tuple[int, int] = _NODES) -> list[Component]:
        parts = [part for part in self.everything(nodes) if self.wanted(part) and any(part.powers)]
        if not all(sum(part.powers[i] for part in parts) > 0 for i in (0, 1)):
            raise ValueError(
                f"path={self.path}, component={self.component!r} carries no power at these elements"
            )
        return parts


@entry
def correlation(
    model: Any,
    lags: Any,
    uav_elements: tuple[int, int] = (0, 0),
    ground_elements: tuple[int, int] = (0, 0),
    **where: Any,
) -> np.ndarray:
    """E[h₂(t + lag)·h₁*(t)], normalised; complex, of the shape of ``lags``, which are in seconds.

    h₁ is between the first of ``uav_elements`` and the first of ``ground_elements``, and h₂ between
    the second of each. This is (13)-(19) of the TESR paper, (36)-(44) of the non-stationary paper,
    and (34)-(41) of the two-cylinder paper.
    """
    lags = checks.array("lags", lags)
    selection = _Selection(model, uav_elements, ground_elements, **where)
    parts = selection.parts()
    selection.refuse_two_rays(parts)
    nodes = _nodes_for(selection, parts, np.abs(lags).max(initial=0))
    if nodes != _NODES:
        parts = selection.parts(nodes)
    if not np.size(lags):
        return np.zeros(np.shape(lags), complex)
    total = sum(spectra.correlation_of(part, np.ravel(lags)) for part in parts)
    first, second = np.sum([part.powers for part in parts], 0)
    return np.reshape(total / math.sqrt(first * second), np.shape(lags))


@entry
def doppler_spectrum(model: Any, frequencies: Any, **where: Any) -> np.ndarray:
    """The Doppler power density in 1/Hz, averaged over a bin around each of the ``frequencies``.

    A bin reaches halfway to its neighbours and holds a spectral line's whole power, so density
    times width sums to 1 over a grid that covers all shifts.
    """
    edges = frequency_edges(frequencies)
    parts = _Selection.of_one_pair(model, **where).parts((64, 192))
    powers = sum(spectra.power_between(part, edges) for part in parts)
    return powers / np.diff(edges) / sum(part.powers[0] for part in parts)


@entry
def power_delay_profile(model: Any, **where: Any) -> tuple[np.ndarray, np.ndarray]:
    """The delays in seconds of the paths that carry power, and their shares of the link's power."""
    selection = _Selection.of_one_pair(model, **where)
    every = selection.everything()
    parts = [part for part in every if selection.wanted(part) and part.powers[0] > 0]
    delays = {part.path: part.delay for part in parts}
    paths = sorted(delays)
    powers = np.array([sum(p.powers[0] for p in parts if p.path == path) for path in paths])
    return np.array([delays[path] for path in paths]), powers / sum(p.powers[0] for p in every)


@entry
def rms_delay_spread(model: Any, **where: Any) -> float:
    """The RMS delay spread in seconds, as in (47) and (48) of the non-stationary paper."""
    parts = _Selection.of_one_pair(model, **where).parts()
    return _spread(np.array([p.delay for p in parts]), np.array([p.powers[0] for p in parts]))


@entry
def rms_angle_spreads(model: Any, **where: Any) -> AngleSpreads:
    """Power-weighted spreads at both ends. Azimuths are wrapped around their circular mean."""
    parts, spreads = _Selection.of_one_pair(model, **where).parts(), []
    for end in (0, 1):
        x, y, z = np.concatenate([p.rules[-end].directions[end].reshape(3, -1) for p in parts], 1)
        powers = np.concatenate([p.marginal(end % len(p.rules)).ravel() for p in parts])
        heading = np.exp(1j * np.arctan2(y, x))
        azimuth = np.angle(heading * np.exp(-1j * np.angle(heading @ powers)))
        spreads += [_spread(azimuth, powers), _spread(np.arctan2(z, np.hypot(x, y)), powers)]
    return AngleSpreads(*spreads)


@entry
def level_crossing_rate(model: Any, levels: Any, **where: Any) -> np.ndarray:
    """How many times a second a Rice envelope crosses each of the ``levels`` upward.

    Levels are linear amplitudes, relative to the RMS value of the envelope.
    """
    return _rice(model, where).crossing_rate(checks.levels(levels))


@entry
def average_fade_duration(model: Any, levels: Any, **where: Any) -> np.ndarray:
    """The mean time in seconds for which a Rice envelope stays below each of the ``levels``.

    Levels are linear amplitudes, relative to the RMS value of the envelope.
    """
    return _rice(model, where).fade_duration(checks.levels(levels))


def _rice(model: Any, where: dict[str, Any]) -> Rice:
    selection = _Selection.of_one_pair(model, **where)
    if len(selection.snapshot.states) > 1:
        raise ValueError(
            "the envelope is not Rice, since the line-of-sight state or K is drawn: give the model "
            "los=True or los=False, and no k_factor_std_db"
        )
    parts = [part for part in selection.parts() if part.powers[0] > 0]
    selection.refuse_two_rays(parts)
    lines = [part for part in parts if part.specular]
    if len(lines) > 1:
        raise ValueError(
            "the envelope is not Rice, since the line of sight and the reflection beat: set "
            "reflection_share=0, choose a path, or count crossings with sionna_uav.stats"
        )
    scattered = [part for part in parts if not part.specular]
    if not scattered:
        return Rice(math.inf, 0.0, 0.0)
    powers = np.array([part.powers[0] for part in scattered])
    means, variances = np.transpose([spectra.doppler_moments(part) for part in scattered])
    spread = math.sqrt(_spread(means, powers) ** 2 + np.average(variances, weights=powers))
    if not lines:
        return Rice(0.0, 0.0, spread)
    offset = np.average(means, weights=powers) - lines[0].rules[0].doppler.item()
    return Rice(lines[0].powers[0] / powers.sum(), offset, spread)


def _nodes_for(selection: _Selection, parts: list[Component], lag: float) -> tuple[int, int]:
    """Enough nodes for the radians through which the integrand turns along each coordinate."""
    config = selection.snapshot.config
    apart = [
        np.linalg.norm(np.subtract(*array.positions[list(pair)])) / config.wavelength
        for array, pair in zip((config.uav, config.ground), selection.elements, strict=True)
    ]

    def turning(rule: Rule, axis: int) -> float:
        cycles = lag * np.ptp(rule.doppler, axis).max()
        for end, directions in rule.directions.items():
            cycles += apart[end] * np.linalg.norm(np.ptp(directions, axis + 1), axis=0).max()
        return 2 * np.pi * cycles

    rules = [rule for part in parts for rule in part.rules]
    across, around = (max(turning(rule, axis) for rule in rules) for axis in (0, 1))
    wanted = np.maximum(_NODES, np.ceil([across / 2 + 12, 1.5 * around + 64]))
    if (wanted > _MOST_NODES).any():
        warnings.warn(
            f"lags up to {lag:g} s, with elements {max(apart):.3g} wavelengths apart, are more "
            "than the quadrature can resolve, so small correlations there are inexact",
            stacklevel=checks.callers_level(),
        )
    second, azimuth = np.minimum(wanted, _MOST_NODES)
    return int(second), int(azimuth)


def _spread(values: np.ndarray, weights: np.ndarray) -> float:
    mean = np.average(values, weights=weights)
    return math.sqrt(np.average((values - mean) ** 2, weights=weights))
