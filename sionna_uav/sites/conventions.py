"""Checks a user's rays against our units and angles, and finds each link's direct ray."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sionna_uav.backend import xp
from sionna_uav.core import checks
from sionna_uav.core.numerics import SPEED_OF_LIGHT

ANGLES = ("uav_azimuth", "uav_elevation", "ground_azimuth", "ground_elevation")
RAY_FIELDS = ("gain", "delay", *ANGLES)
#: The arrays with an axis of rays; those that a site may lack; and all, each with a row per link.
PER_RAY = (*RAY_FIELDS, "polarisation")
OPTIONAL = ("polarisation", "first_arrival")
ARRAYS = ("uav_loc", "ground_loc", "ground_level", "los", *RAY_FIELDS, *OPTIONAL)

Rays = Mapping[str, np.ndarray]

# A first ray this near the line between the ends is taken for direct. If the user says that there
# is a direct ray, it may be as far off as a sounder's estimate is.
_ALIGNED, _ROUGHLY_ALIGNED = np.radians(1), np.radians(15)
# Rays closer than this, in s and rad, are not told apart.
_SAME_DELAY, _SAME_ANGLE = 1e-9, 2e-3
# 300 km of excess path.
_LONGEST_DELAY = 1e-3
# Measured direct rays lie within these dB of free space, in the median. Trees only take away.
_WEAKEST_DB, _STRONGEST_DB = -9.0, 4.0

#: Other conventions, and how each turns an azimuth and an elevation into ours.
_MISREADINGS: dict[str, Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]] = {
    "count from the zenith: pass np.pi / 2 - zenith": lambda a, e: (a, np.pi / 2 - e),
    "are in degrees: convert them with np.deg2rad": lambda a, e: (np.radians(a), np.radians(e)),
    "count elevation downward: negate it": lambda a, e: (a, -e),
    "are compass bearings: pass np.pi / 2 - bearing": lambda a, e: (np.pi / 2 - a, e),
    "point into the terminal, or are the other end's: add np.pi to the azimuth and negate the "
    "elevation, or exchange the ends": lambda a, e: (a + np.pi, -e),
}


def checked_rays(given: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Copies in double precision, 0 in empty slots, with delays from each link's first ray."""
    rays = {name: _numbers(name, given[name]) for name in RAY_FIELDS}
    shape = rays["gain"].shape
    if len(shape) != 2:
        raise ValueError(f"gain must have shape [links, rays]; got {list(shape)}")
    if not shape[0]:
        raise ValueError("There are too few links: gain has no rows")
    if given.get("polarisation") is not None:
        rays["polarisation"] = _checked_polarisation(given["polarisation"], rays["gain"])
    filled = is_filled(rays)
    for name in RAY_FIELDS:
        values = rays[name]
        if values.shape != shape:
            raise ValueError(
                f"{name} must have gain's shape, {list(shape)}; got {list(values.shape)}"
            )
        if not np.isfinite(values[filled]).all():
            link, ray = np.argwhere(filled & ~np.isfinite(values))[0]
            raise ValueError(
                f"{name} is {values[link, ray]} for ray {ray} of link {link}. Gains are linear, "
                "not dB, and a gain of 0 marks an empty slot"
            )
        rays[name] = np.where(filled, values, 0)
    first = rays["delay"].min(1, where=filled, initial=np.inf, keepdims=True)
    rays["delay"] = np.where(filled, rays["delay"] - first, 0.0)
    if filled.any():
        _check_units({name: values[filled] for name, values in rays.items()})
    if shape[1]:
        return rays
    # Every link has a slot 0, even where no link has a ray.
    return {name: np.zeros((shape[0], 1, *x.shape[2:]), x.dtype) for name, x in rays.items()}


def is_filled(rays: Mapping[str, Any]) -> np.ndarray:
    """Which slots hold a ray. One that vertical elements do not see has a gain of 0."""
    matrices = rays.get("polarisation")
    return rays["gain"] != 0 if matrices is None else (matrices != 0).any((-2, -1))


def _checked_polarisation(value: Any, gain: np.ndarray) -> np.ndarray:
    matrices = _numbers("polarisation", value)
    if matrices.shape != (*gain.shape, 2, 2):
        raise ValueError(
            f"polarisation must have shape {[*gain.shape, 2, 2]}, a matrix for each gain; got "
            f"{list(matrices.shape)}"
        )
    if not np.isfinite(matrices).all():
        raise ValueError("polarisation must be finite. A matrix of 0 marks an empty slot")
    if (wrong := ~np.isclose(matrices[..., 0, 0], gain, rtol=1e-5, atol=0)).any():
        link, ray = np.argwhere(wrong)[0]
        raise ValueError(
            "polarisation[..., 0, 0] must equal gain, with the path loss and the carrier's phase, "
            f"but for ray {ray} of link {link} they are {matrices[link, ray, 0, 0]:.3g} and "
            f"{gain[link, ray]:.3g}"
        )
    matrices[..., 0, 0] = gain
    return matrices


def checked_first_arrival(value: Any, distance: np.ndarray, has_ray: np.ndarray) -> np.ndarray:
    """``[links]``, s. A link without a ray gets the time along the straight line."""
    times, straight = _numbers("first_arrival", value), distance / SPEED_OF_LIGHT
    if times.shape != distance.shape:
        raise ValueError(
            f"first_arrival must have shape [{len(distance)}], a time for each link; got "
            f"{list(times.shape)}"
        )
    times = np.where(has_ray, times, straight)
    # A sounder's clock and positions may be off by some metres.
    possible = (times > 0) & (times > 0.99 * straight - 3e-8) & (times < straight + _LONGEST_DELAY)
    if not possible.all():
        link = possible.argmin()
        raise ValueError(
            f"first_arrival is {times[link]:g} for link {link}, whose straight line takes "
            f"{straight[link]:g} s. It is the whole time of flight of the first ray, in seconds"
        )
    return times


def _numbers(name: str, value: Any) -> np.ndarray:
    try:
        array = xp.to_numpy(value) if xp.is_tensor(value) else np.ma.asarray(value)
    except ValueError:
        raise ValueError(
            f"{name} must have rows of one length: fill the shorter ones with a gain of 0"
        ) from None
    is_complex = name in ("gain", "polarisation")
    kind, allowed = (complex, "fiuc") if is_complex else (float, "fiu")
    if array.dtype.kind not in allowed:
        raise TypeError(f"{name} must hold {'' if is_complex else 'real '}numbers; got {array}")
    return np.ma.filled(array.astype(kind), 0 if is_complex else np.nan)


def _check_units(rays: Rays) -> None:
    size = np.abs(rays["gain"])
    # A model with shadowing but no path loss has complex gains above 1, though not all far above.
    if size.min() > 20 or (size.max() > 1.001 and not rays["gain"].imag.any()):
        raise ValueError(
            f"gain reaches {size.max():g} in size, like a value in dB. It is a linear amplitude: "
            "pass 10**(gain_db / 20) * np.exp(1j * phase)"
        )
    if rays["delay"].max() > _LONGEST_DELAY:
        raise ValueError(
            f"delay spans {rays['delay'].max():g} within a link, like a value in ns or µs. It is "
            "in seconds: multiply ns by 1e-9"
        )
    for name in ANGLES:
        largest, is_azimuth = np.abs(rays[name]).max(), name.endswith("azimuth")
        if largest > (2 * np.pi if is_azimuth else np.pi / 2) + _SAME_ANGLE:
            from_zenith = rays[name].min() >= 0 and largest < np.pi + _SAME_ANGLE
            cause = (
                "an angle from the zenith. It counts up from the horizon: pass np.pi / 2 - zenith"
                if from_zenith
                else "a value in degrees. It is in radians: convert it with np.deg2rad"
            )
            raise ValueError(f"{name} reaches {largest:g}, like {cause}")


def checked_ends(uav_loc: Any, ground_loc: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Both as ``[count, 3]``."""
    ends = []
    for name, value in (("uav_loc", uav_loc), ("ground_loc", ground_loc)):
        loc = checks.array(name, checks.vectors(name, value))
        if loc.shape not in ((3,), (1, 3), (count, 3)):
            raise ValueError(
                f"{name} must have shape [3] or [{count}, 3], a position for each row of gain; "
                f"got {list(loc.shape)}"
            )
        ends.append(np.broadcast_to(loc, (count, 3)).copy())
    if (together := (ends[0] == ends[1]).all(1)).any():
        raise ValueError(f"uav_loc and ground_loc are one point in link {together.argmax()}")
    return ends[0], ends[1]


def checked_ground_level(value: Any, count: int) -> np.ndarray:
    """``[count]``, and 0 if it is not given."""
    level = checks.array("ground_level", 0.0 if value is None else value)
    if level.shape not in ((), (count,)):
        raise ValueError(
            f"ground_level must be one number or [{count}], the ground's z under each link's "
            f"station; got shape {list(level.shape)}"
        )
    return np.broadcast_to(level, count).copy()


def direct_rays(rays: Rays, to_uav: np.ndarray, los: Any) -> tuple[np.ndarray, np.ndarray]:
    """Each link's state, and the slot of its direct ray, which means nothing if it has none."""
    first = _is_first(rays)
    miss = _miss(rays, to_uav, first)
    # Of several on the line, such as one that grazes an edge, the direct ray is the strongest.
    slot = np.lexsort((-np.abs(rays["gain"]), np.maximum(miss, _SAME_ANGLE)))[:, 0]
    miss = miss.min(1)
    if los is None:
        state = miss < _ALIGNED
        _check_angles(rays, to_uav, first, int(state.sum()))
        return state, slot
    state = _checked_state(los, len(miss))
    if (wrong := state & (miss > _ROUGHLY_ALIGNED)).any():
        _check_angles(rays, to_uav, first & state[:, None], int((miss[state] < _ALIGNED).sum()))
        link = wrong.argmax()
        cause = "it has no ray"
        if first[link].any():
            cause = (
                f"its first ray is {np.degrees(miss[link]):.0f}° off the line between its ends. "
                "Angles point from each terminal outward, in radians, up from the horizon"
            )
        raise ValueError(f"los is True for link {link}, but {cause}")
    return state, slot


def _is_first(rays: Rays) -> np.ndarray:
    return is_filled(rays) & (rays["delay"] <= _SAME_DELAY)


def _checked_state(los: Any, count: int) -> np.ndarray:
    state = xp.to_numpy(los) if xp.is_tensor(los) else np.asarray(los)
    if state.shape not in ((), (count,)) or not np.isin(state, (0, 1)).all():
        raise ValueError(f"los must be True, False, or one of them for each of {count} links")
    return np.broadcast_to(state, count).astype(bool)


def _miss(rays: Rays, to_uav: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Each ray's angle from the line between the ends, at its worse end; inf unless ``among``."""
    line = to_uav / np.linalg.norm(to_uav, axis=1, keepdims=True)
    x, y, z = line[np.nonzero(among)[0]].T
    cosines = []
    for end, sign in (("ground", 1), ("uav", -1)):
        azimuth, elevation = rays[f"{end}_azimuth"][among], rays[f"{end}_elevation"][among]
        level = x * np.cos(azimuth) + y * np.sin(azimuth)
        cosines.append(sign * (level * np.cos(elevation) + z * np.sin(elevation)))
    miss = np.full(among.shape, np.inf)
    miss[among] = np.arccos(np.clip(np.minimum(*cosines), -1, 1))
    return miss


def _check_angles(rays: Rays, to_uav: np.ndarray, first: np.ndarray, aligned: int) -> None:
    """Refuses angles that would give far more links a direct ray if they were read another way."""
    convincing = max(5, 2 * aligned + 1, first.any(1).sum() / 10)
    if convincing > len(first):
        return
    for cause, convert in _MISREADINGS.items():
        for ends in (("uav", "ground"), ("uav",), ("ground",)):
            other = dict(rays)
            for end in ends:
                azimuth, elevation = f"{end}_azimuth", f"{end}_elevation"
                other[azimuth], other[elevation] = convert(rays[azimuth], rays[elevation])
            if (found := (_miss(other, to_uav, first).min(1) < _ALIGNED).sum()) >= convincing:
                raise ValueError(
                    f"The {' and '.join(ends)} angles seem to be in another convention, in which "
                    f"{found} links have a direct ray, and not {aligned}. They {cause}"
                )


def check_heights(rays: Rays, uav_loc: np.ndarray, ground_loc: np.ndarray) -> None:
    """On terrain z may be negative, but if every UAV is below its station too, z may point down."""
    if (uav_loc[:, 2] >= np.minimum(ground_loc[:, 2], 0)).any():
        return
    message = (
        f"Every uav_loc has a negative height, down to z = {uav_loc[:, 2].min():g} m, and is below "
        "its station. The axes are x east, y north, z up: from north-east-down coordinates, pass "
        "(east, north, -down). If the UAVs do fly in a valley, add a constant to both ends' z"
    )
    if not (_miss(rays, uav_loc - ground_loc, _is_first(rays)) < _ALIGNED).any():
        raise ValueError(message)
    warnings.warn(message, stacklevel=checks.callers_level())


def check_amplitudes(
    gain: np.ndarray, los: np.ndarray, distance: np.ndarray, carrier: float
) -> None:
    """Compares each link's leading ray with free space, to find powers and stray factors."""
    # A blocked link's strongest ray may be far weaker than free space, but not stronger.
    direct = (los & (gain != 0)).any()
    if not (links := (gain != 0) & (los | ~direct)).any():
        return
    free_db = 20 * np.log10(SPEED_OF_LIGHT / (4 * np.pi * carrier * distance[links]))
    excess_db = 20 * np.log10(np.abs(gain[links])) - free_db
    if direct and _are_powers(excess_db, free_db):
        raise ValueError(
            "gain holds powers: the direct rays' loss in dB grows as twice that of free space. It "
            "is an amplitude: pass np.sqrt(power) * np.exp(1j * phase), for a transmit power of 1"
        )
    offset = np.median(excess_db)
    if offset > _STRONGEST_DB or (direct and offset < _WEAKEST_DB):
        warnings.warn(
            f"The {'direct' if direct else 'strongest'} rays are {abs(offset):.0f} dB "
            f"{'above' if offset > 0 else 'below'} free space, so the path loss may be wrong by as "
            "much. gain is an amplitude between isotropic elements, with the path loss: take out "
            "the transmit power, the antennas' gains and the cables' losses, and check the carrier",
            stacklevel=checks.callers_level(),
        )


def _are_powers(excess_db: np.ndarray, free_db: np.ndarray) -> bool:
    """Read as an amplitude, a power has the loss of free space once more."""

    def scatter(values: np.ndarray) -> float:
        return float(np.median(np.abs(values - np.median(values))))

    rest_db = excess_db - free_db
    # With a transmit power left in, only the slope over distance gives it away.
    follows = len(rest_db) >= 5 and scatter(free_db) > 0.5 and scatter(rest_db) < 0.1
    return bool(np.median(np.abs(rest_db)) < min(12, np.median(np.abs(excess_db))) or follows)
