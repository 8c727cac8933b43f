"""Where the two ends of traced links stand in a scene."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sionna_uav.backend import tracer
from sionna_uav.core import checks
from sionna_uav.sites.terrain import Terrain

#: A solve costs little more for 16 UAVs than for one, but many ground ends matter more.
UAVS_PER_GROUND_END = 16
DEFAULT_NUM_LINKS = 2000

# In metres, but for the share of the scene's width in which ground ends are drawn.
_MIDDLE = 0.55
_STREET_HEIGHT, _WALL_CLEARANCE = 1.5, 2.0
_ROOFS, _MAST = (14.0, 26.0), 5.0
_ROOF_CLEARANCE = 5.0
_USUAL = {"distance": (20.0, 400.0), "height": (30.0, 150.0)}
# Every fourth UAV is drawn log-uniformly from these, to reach the lowest and highest elevations.
_WIDE = {"distance": (5.0, 1000.0), "height": (10.0, 300.0)}
_TRIES = 300


def place_links(
    scene: Any,
    ground: Any,
    uav: Any,
    num_links: int | None,
    ranges: dict[str, Any],
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Each link's UAV and ground end, ``[links, 3]``, from the arguments of `Multipath.trace`."""
    ranges = {name: _range(name, x) for name, x in ranges.items() if x is not None}
    count = DEFAULT_NUM_LINKS if num_links is None else checks.count("num_links", num_links)
    ground = _checked_ground(ground)
    if uav is None:
        terrain = Terrain(scene)
        if isinstance(ground, str):
            ends = _draw_ground(scene, terrain, ground, -(-count // UAVS_PER_GROUND_END), rng)
            ground = np.repeat(ends, UAVS_PER_GROUND_END, 0)[:count]
        else:
            ends = ground.reshape(-1, 3)
            if count < len(ends):
                raise ValueError(
                    f"num_links is {count}: too few links for {len(ends)} ground positions"
                )
            ground = ends[np.arange(count) * len(ends) // count]
        return _draw_uavs(scene, terrain, ground, ranges, rng), ground
    if ranges:
        raise TypeError(f"{' and '.join(ranges)} can only be given for drawn UAVs, without uav")
    uav = _positions("uav", uav)
    if not isinstance(ground, str):
        return _paired(uav, ground, num_links)
    uav = uav.reshape(-1, 3)
    ends = _draw_ground(scene, Terrain(scene), ground, -(-count // len(uav)), rng)
    return np.tile(uav, (len(ends), 1))[:count], np.repeat(ends, len(uav), 0)[:count]


def place_stations(scene: Any, ground: Any, rng: np.random.Generator) -> np.ndarray:
    """The ground ends of routes or a region, ``[stations, 3]``: those given, or a drawn one."""
    ground = _checked_ground(ground)
    if isinstance(ground, str):
        return _draw_ground(scene, Terrain(scene), ground, 1, rng)
    # The sectors of one mast have the same rays.
    stations = ground.reshape(-1, 3)
    return stations[np.sort(np.unique(stations, axis=0, return_index=True)[1])]


def _checked_ground(ground: Any) -> Any:
    if isinstance(ground, str):
        return checks.choice("ground", ground, ("street", "rooftop"))
    return _positions("ground", ground)


def _positions(name: str, value: Any) -> np.ndarray:
    found = checks.array(name, checks.vectors(name, value))
    if not found.size:
        raise ValueError(f"{name} has no position, so there are too few links")
    return found


def _range(name: str, value: Any) -> tuple[float, float]:
    ends = checks.array(name, value)
    if ends.shape not in ((), (2,)) or not 0 <= ends.flat[0] <= ends.flat[-1]:
        raise ValueError(f"{name} must be one number or (low, high), from 0 m up; got {value!r}")
    return float(ends.flat[0]), float(ends.flat[-1])


def _paired(uav: np.ndarray, ground: np.ndarray, count: Any) -> tuple[np.ndarray, np.ndarray]:
    if checks.broadcast(uav.shape, ground.shape) is None:
        raise ValueError(
            f"uav and ground are paired link by link, but have shapes {list(uav.shape)} and "
            f"{list(ground.shape)}. For every pair, pass ground[:, None]"
        )
    uav, ground = (x.reshape(-1, 3) for x in np.broadcast_arrays(uav, ground))
    if count not in (None, len(uav)):
        raise ValueError(f"num_links is {count}, but the positions make {len(uav)}: leave it out")
    return uav, ground


def _draw_ground(
    scene: Any, terrain: Terrain, kind: str, count: int, rng: np.random.Generator
) -> np.ndarray:
    low, high = tracer.bounds(scene)[:, :2]

    def anywhere(size: int) -> np.ndarray:
        return (low + high) / 2 + (high - low) * _MIDDLE * rng.uniform(-0.5, 0.5, (size, 2))

    sample = anywhere(1000)
    above_ground = tracer.heights(scene, *sample.T) - terrain.z(sample)
    if not terrain.found or np.mean(np.abs(above_ground) < terrain.unevenness(0)) < 0.05:
        raise ValueError(
            f"ground={kind!r} needs a scene with open ground, and this one has hardly any in its "
            "middle. Add a ground to the scene, or pass ground as positions"
        )

    def in_the_street(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        places = anywhere(len(rows))
        z = terrain.z(places)
        rise = np.abs(_heights_around(scene, places, _WALL_CLEARANCE) - z[:, None])
        on_the_ground = rise[:, 0] < terrain.unevenness(0)
        clear = (rise < terrain.unevenness(_WALL_CLEARANCE)).all(1)
        return np.c_[places, z + _STREET_HEIGHT], on_the_ground & clear

    def on_a_roof(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        places = anywhere(len(rows))
        roof = tracer.heights(scene, *places.T)
        height = roof - terrain.z(places)
        return np.c_[places, roof + _MAST], (height >= _ROOFS[0]) & (height <= _ROOFS[1])

    draw, lacking = {
        "street": (in_the_street, f"open ground {_WALL_CLEARANCE:g} m from a wall"),
        "rooftop": (on_a_roof, f"roofs {_ROOFS[0]:g} to {_ROOFS[1]:g} m high"),
    }[kind]
    return _until_valid(
        draw, count, f"The scene's middle lacks {lacking}. Pass ground as positions"
    )


def _draw_uavs(
    scene: Any,
    terrain: Terrain,
    ground: np.ndarray,
    ranges: dict[str, Any],
    rng: np.random.Generator,
) -> np.ndarray:
    low, high = tracer.bounds(scene)[:, :2]

    def sample(name: str, rows: np.ndarray) -> np.ndarray:
        (least, most), logs = ranges.get(name, _USUAL[name]), np.log(_WIDE[name])
        usual = rng.uniform(least, most, len(rows))
        wide = np.exp(rng.uniform(logs[0], logs[1], len(rows)))
        return usual if ranges else np.where(rows % 4 == 3, wide, usual)

    def draw(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        offset = sample("distance", rows) * np.exp(2j * np.pi * rng.random(len(rows)))
        places = ground[rows, :2] + np.c_[offset.real, offset.imag]
        ground_z = terrain.z(places)
        z = ground_z + sample("height", rows)
        around = _heights_around(scene, places, _ROOF_CLEARANCE)
        roof = np.where(np.isnan(around), ground_z[:, None], around).max(1)
        # Beyond the scene's edge, nothing would block or reflect.
        inside = ((places >= low) & (places <= high)).all(1)
        return np.c_[places, z], inside & (z >= roof + _ROOF_CLEARANCE)

    return _until_valid(
        draw,
        len(ground),
        f"No place was found for a UAV over the scene and {_ROOF_CLEARANCE:g} m clear of its "
        "roofs. Change distance or height, or pass uav as positions",
    )


def _heights_around(scene: Any, places: np.ndarray, radius: float) -> np.ndarray:
    """The heights at each place and on two circles around it, ``[places, 33]``."""
    circle = radius * np.exp(2j * np.pi * np.arange(16) / 16)
    offsets = np.r_[0, circle / 2, circle]
    return tracer.heights(scene, places[:, :1] + offsets.real, places[:, 1:] + offsets.imag)


def _until_valid(
    draw: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]], count: int, failure: str
) -> np.ndarray:
    """Rejection sampling: ``draw(rows)`` gives positions for those rows, and which will do."""
    positions, rows = np.empty((count, 3)), np.arange(count)
    for _ in range(_TRIES):
        positions[rows], valid = draw(rows)
        if not len(rows := rows[~valid]):
            return positions
    raise ValueError(failure)
