"""Pictures of channels. Each function draws on ``ax``, or on a new figure, and returns the axes.

Further keyword arguments go to Matplotlib: ``label`` adds a legend entry.
"""

from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import LinearSegmentedColormap

from sionna_uav.backend import entry, xp
from sionna_uav.core import checks
from sionna_uav.large_scale.city.law import City
from sionna_uav.large_scale.law import unchecked
from sionna_uav.sites.multipath import Multipath
from sionna_uav.theory.snapshot import Snapshot, snapshot

__all__ = [
    "city",
    "cluster_lives",
    "correlation",
    "delay_profile",
    "doppler_spectrum",
    "scene",
    "time_frequency",
]

_RANGE_DB = 50
# How far from its terminal a plane wave's point is drawn, as a share of the link's length.
_REACH = 0.2


@entry
def scene(
    model: Any,
    ax: Any = None,
    *,
    time: float | None = None,
    link: Any = None,
    seed: int = 0,
    num_rays: int = 0,
) -> Any:
    """One link's terminals and scatterers, on 3D axes.

    A ray that is known only by its angles gets a point at each end, a fifth of the link away.

    Args:
        model: A geometric model, a flight or a `Multipath`.
        time: Seconds into a flight.
        link: ``(batch, rx, tx)`` where there are several, or a `Multipath`'s index.
        seed: Chooses a model's draw. A flight, a held drop and a frozen model show their own.
        num_rays: Draws up to so many of each component's rays as lines.
    """
    num_rays = checks.count("num_rays", num_rays, 0)
    if isinstance(model, Multipath):
        if time is not None:
            raise ValueError("time applies to a flight only")
        seen = _of_multipath(model, link)
    else:
        seen = _of_snapshot(snapshot(model, time, link, checks.seed(seed)))
    ax = ax or plt.figure(layout="constrained").add_subplot(projection="3d")
    if ax.name != "3d":
        raise ValueError('ax must be 3D axes, as from figure.add_subplot(projection="3d")')
    uav, ground = seen.uav, seen.ground
    for name, bounces in seen.bounces.items():
        # Both ends see a single bounce's scatterer.
        points = np.hstack(list(bounces))
        points = points[:, np.unique(points.round(6), True, axis=1)[1]]
        dots = ax.scatter(*points, s=5, alpha=0.6, label=name.replace("_", " "))
        count = bounces.shape[-1]
        for ray in np.linspace(0, count, min(num_rays, count), endpoint=False, dtype=int):
            corners = np.transpose([uav, *bounces[..., ray], ground])
            ax.plot(*corners, color=dots.get_facecolor()[0], alpha=0.4, linewidth=0.6)
    if seen.direct:
        ax.plot(*np.transpose([uav, ground]), "k", linewidth=1, label="line of sight")
    if seen.reflected:
        foot = (ground + (uav - ground) * ground[2] / max(ground[2] + uav[2], 1e-9)) * [1, 1, 0]
        ax.plot(*np.transpose([uav, foot, ground]), "k:", linewidth=1, label="reflection")
    ax.scatter(*uav, c="k", marker="X", s=60, label="UAV")
    ax.scatter(*ground, c="k", marker="^", s=60, label="station")
    ax.set(xlabel="East (m)", ylabel="North (m)", zlabel="Height (m)")
    ax.set_zlim(bottom=0)
    ax.locator_params(nbins=4)
    ax.set_box_aspect(None, zoom=0.88)
    ax.legend(fontsize="x-small", loc="upper left")
    return ax


def delay_profile(delays: Any, powers: Any, ax: Any = None, **style: Any) -> Any:
    """Stems of linear ``powers`` at ``delays`` in seconds, as from ``power_delay_profile``."""
    delays, powers = _curve("delays", delays, "powers", powers)
    ax, levels = _axes(ax), _db(powers)
    (line,) = ax.plot(delays * 1e9, levels, **{"marker": "o", "linestyle": "", **style})
    floor = max(np.nanmin(levels) - 10, np.nanmax(levels) - _RANGE_DB)
    ax.vlines(delays * 1e9, floor, np.maximum(levels, floor), line.get_color(), linewidth=1)
    ax.set_ylim(floor, np.nanmax(levels) + 3)
    return _finish(ax, "Delay (ns)", "Power (dB)", style)


def doppler_spectrum(frequencies: Any, density: Any, ax: Any = None, **style: Any) -> Any:
    """A power ``density`` in 1/Hz, in decibels, against Doppler shift in Hz."""
    frequencies, density = _curve("frequencies", frequencies, "density", density)
    ax = _axes(ax)
    # Empty bins are drawn far below, so that a line between them still shows.
    ax.plot(frequencies, _db(np.maximum(density, 1e-15 * density.max())), **style)
    top = max(np.nanmax(line.get_ydata()) for line in ax.lines)
    ax.set_ylim(top - _RANGE_DB, top + 3)
    return _finish(ax, "Doppler shift (Hz)", "Power density (dB/Hz)", style)


def correlation(lags: Any, values: Any, ax: Any = None, *, unit: str = "s", **style: Any) -> Any:
    """The magnitude of a correlation. ``lags`` are in ``"s"``, ``"m"`` or ``"wavelengths"``."""
    scales = {"s": (1e3, "Lag (ms)"), "m": (1, "Spacing (m)")}
    scales["wavelengths"] = (1, "Spacing (wavelengths)")
    scale, label = scales[checks.choice("unit", unit, scales)]
    lags, values = _curve("lags", lags, "values", values)
    ax = _axes(ax)
    ax.plot(lags * scale, np.abs(values), **style)
    ax.set_ylim(0, 1.05)
    return _finish(ax, label, "|Correlation|", style)


def time_frequency(times: Any, frequencies: Any, h: Any, ax: Any = None, **style: Any) -> Any:
    """A response ``h``, ``[..., times, frequencies]``. Leading axes give their first entry."""
    times, frequencies = xp.to_numpy(times), xp.to_numpy(frequencies)
    power = np.abs(_first("h", h, (len(times), len(frequencies)))) ** 2
    ax = _image(_axes(ax), times, frequencies / 1e6, _db(power).T, "Gain (dB)", style)
    return _finish(ax, "Time (s)", "Frequency from the carrier (MHz)", {}, grid=False)


def cluster_lives(times: Any, a: Any, ax: Any = None, **style: Any) -> Any:
    """Each path's power over time, from ``a``, for its first link and the mean of its elements."""
    times, a = xp.to_numpy(times), xp.to_numpy(a)
    if a.ndim != 7 or a.shape[-1] != len(times):
        raise ValueError(f"a must have 7 axes, the last of {len(times)} times; got {a.shape}")
    power = np.mean(np.abs(a[0, 0, :, 0]) ** 2, (0, 1))
    ax = _image(_axes(ax), times, np.arange(len(power)), _db(power), "Power (dB)", style)
    ax.yaxis.get_major_locator().set_params(integer=True)
    return _finish(ax, "Time (s)", "Path number", {}, grid=False)


def city(
    city: City, ax: Any = None, *, ground_loc: Any = None, height: Any = None, **style: Any
) -> Any:
    """A `City` from above. Shaded is where a UAV at ``height`` in m cannot see ``ground_loc``."""
    if not isinstance(city, City):
        raise TypeError(f"city must be a City; got {type(city).__name__}")
    if (ground_loc is None) != (height is None):
        raise TypeError("shadows need both ground_loc and the UAV's height")
    (west, south), (rows, columns) = city.corner, city.heights.shape
    east, north = west + columns * city.cell_size, south + rows * city.cell_size
    ax, place = _axes(ax), {"origin": "lower", "extent": (west, east, south, north)}
    # Low roofs are grey, not white, so that they stand out from open ground.
    greys = LinearSegmentedColormap.from_list("roofs", ["0.75", "0.0"])
    roofs = np.ma.masked_equal(city.heights, 0)
    image = ax.imshow(roofs, **{"cmap": greys, "vmin": 0, **place, **style})
    ax.figure.colorbar(image, ax=ax, label="Roof height (m)")
    if ground_loc is not None:
        station, height = checks.array("ground_loc", ground_loc), checks.number("height", height, 0)
        if station.shape != (3,):
            raise ValueError(f"ground_loc must be one position, [3]; got shape {station.shape}")
        centres = (np.arange(400) + 0.5) / 400
        x, y = np.meshgrid(west + (east - west) * centres, south + (north - south) * centres)
        # A UAV inside a building, or at the station, is part of the picture and no cause to warn.
        with unchecked():
            clear = city.line_of_sight(np.stack([x, y, np.full_like(x, height)], -1), station)
        blue = (0.1, 0.4, 0.9, 0.35)
        ax.imshow(~xp.to_numpy(clear)[..., None] * np.array(blue), **place)
        ax.fill([], [], color=blue, label=f"shadow at {height:g} m")
        ax.plot(*station[:2], "^", color="gold", mec="k", markersize=10, label="station")
        ax.legend(fontsize="small")
    return _finish(ax, "East (m)", "North (m)", {}, grid=False)


class _Geometry(NamedTuple):
    """``bounces`` holds each component's first and last scatterers, ``[2, 3, rays]``."""

    uav: np.ndarray
    ground: np.ndarray
    bounces: dict[str, np.ndarray]
    direct: bool
    reflected: bool


def _of_snapshot(frozen: Snapshot) -> _Geometry:
    config, (_, poses, found) = frozen.config, frozen.states[0]
    assert found.specular.ground.distance is not None
    reach = found.specular.ground.distance[:, :1] * _REACH
    parts: dict[str, list[np.ndarray]] = {}
    for source, rays in zip(found.sources, found.every(config)[1:], strict=True):
        names, counts = zip(*source.components(config), strict=True)
        ends = [
            xp.to_numpy(pose.position + direction * (reach if distance is None else distance))
            for pose, (direction, distance) in zip(poses, (rays.uav, rays.ground), strict=True)
        ]
        active = xp.to_numpy(rays.amplitude).ravel() > 0
        paths = np.stack(np.broadcast_arrays(*(x[0, active, 0] for x in ends)), 1).round(9)
        for name, part in zip(names, np.split(paths, np.cumsum(counts)[:-1], -1), strict=True):
            parts.setdefault(name, []).extend(part)
    uav, ground = (xp.to_numpy(end).ravel() for end in poses.positions)
    direct, reflected = (
        power is not None and bool(xp.to_numpy(power).any())
        for power in (found.scene.los_power, found.scene.reflection_power)
    )
    bounces = {name: np.concatenate(x, -1) for name, x in parts.items() if x}
    return _Geometry(uav, ground, bounces, direct, reflected)


def _of_multipath(links: Multipath, link: Any) -> _Geometry:
    if link is None and len(links) > 1:
        raise ValueError(f"this Multipath has {len(links)} links: choose one with link=")
    i = checks.index("link", 0 if link is None else link, len(links))
    uav, ground, direct = links.uav_loc[i], links.ground_loc[i], bool(links.los[i])
    scattered = np.flatnonzero(links.gain[i])[int(direct) :]
    reach, ends = np.linalg.norm(uav - ground) * _REACH, []
    for name, place in (("uav", uav), ("ground", ground)):
        turn, rise = (getattr(links, f"{name}_{x}")[i, scattered] for x in ("azimuth", "elevation"))
        toward = [np.cos(rise) * np.cos(turn), np.cos(rise) * np.sin(turn), np.sin(rise)]
        ends.append(place[:, None] + reach * np.array(toward))
    bounces = {"scattered": np.array(ends)} if len(scattered) else {}
    return _Geometry(uav, ground, bounces, direct, False)


def _axes(ax: Any) -> Any:
    return ax or plt.subplots(layout="constrained")[1]


def _curve(x_name: str, x: Any, y_name: str, y: Any) -> tuple[np.ndarray, np.ndarray]:
    x, y = xp.to_numpy(x), xp.to_numpy(y)
    if x.ndim != 1 or x.shape != y.shape:
        raise ValueError(
            f"{x_name} and {y_name} must be lists of one length; got shapes {x.shape} and {y.shape}"
        )
    return x, y


def _first(name: str, values: Any, shape: tuple[int, int]) -> np.ndarray:
    values = xp.to_numpy(values)
    if values.shape[-2:] != shape:
        raise ValueError(f"{name} must end in axes of {shape}; got shape {values.shape}")
    return values.reshape(-1, *shape)[0]


def _db(power: np.ndarray) -> np.ndarray:
    """NaN, which Matplotlib leaves blank, where there is no power."""
    return 10 * np.log10(np.where(power > 0, power, np.nan))


def _image(ax: Any, x: Any, y: Any, levels: np.ndarray, label: str, style: dict[str, Any]) -> Any:
    top = np.nanmax(levels)
    limits = {"vmax": top, "vmin": max(top - _RANGE_DB, np.nanmin(levels)), **style}
    mesh = ax.pcolormesh(x, y, levels, shading="nearest", rasterized=True, **limits)
    ax.figure.colorbar(mesh, ax=ax, label=label)
    return ax


def _finish(ax: Any, xlabel: str, ylabel: str, style: dict[str, Any], grid: bool = True) -> Any:
    ax.set(xlabel=xlabel, ylabel=ylabel)
    if grid:
        ax.grid(True, alpha=0.3)
    if "label" in style:
        ax.legend(fontsize="small")
    return ax
