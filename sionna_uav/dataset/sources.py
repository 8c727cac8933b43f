"""Examples and their description, from a model or from a flight."""

import dataclasses
import hashlib
import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from sionna_uav.antennas.pattern import Pattern
from sionna_uav.backend import peers, xp
from sionna_uav.core import random
from sionna_uav.core.numerics import ceil_div
from sionna_uav.engine.arguments import arguments_of
from sionna_uav.engine.base import AirGroundChannel, keeps_its_drop
from sionna_uav.flight.flight import Flight, parts_of
from sionna_uav.large_scale.city.law import City
from sionna_uav.large_scale.law import LargeScaleLaw
from sionna_uav.sites.conventions import OPTIONAL, RAY_FIELDS
from sionna_uav.sites.multipath import Multipath

Piece = dict[str, np.ndarray]
Drops = Callable[[int], Mapping[str, Any] | Sequence[Any]]


@contextmanager
def model_pieces(
    model: AirGroundChannel, samples: int, rate: float, seed: int, shard: int, drops: Drops | None
) -> Iterator[Callable[[int], Piece]]:
    """Gives a function from a count to so many examples. Generators and topology are put back."""
    topology = model._topology
    # Examples must be independent, so every piece is a new drop, even of a model that keeps one.
    # With ``drops``, setting the topology renews a held drop, but not a frozen world.
    needs_seed = keeps_its_drop(model) and not (drops and topology.holds_key)

    def piece(count: int) -> Piece:
        if drops is not None:
            _set(model, drops(count))
        terminals = topology.get()
        own = terminals.uav.shape[0]
        if own > 1:
            count = own
        seeded = {"seed": random.fresh_seed()} if needs_seed else {}
        a, tau, links = model.draw(count, samples, rate, **seeded)
        arrays = {"a": a, "tau": tau, **links._asdict(), "time": np.zeros(count)}
        for side, values in (("uav", terminals.uav), ("ground", terminals.ground)):
            rows = np.broadcast_to(xp.to_numpy(values), (count, *values.shape[1:]))
            arrays.update(_labels(side, *np.split(rows, 3, -1)))
        return {name: xp.to_numpy(values) for name, values in arrays.items()}

    with peers.generators_at(seed, shard), topology.restored():
        yield piece


@contextmanager
def flight_pieces(flight: Flight, samples: int, rate: float) -> Iterator[Callable[[int], Piece]]:
    """The same for consecutive calls of a flight, whose clock is put back."""
    history, _, clock = parts_of(flight)
    course, batch = history.course, flight.batch_size

    def piece(count: int) -> Piece:
        calls = [(flight.time, *flight(None, samples, rate)) for _ in range(ceil_div(count, batch))]
        times, a, tau = zip(*calls, strict=True)
        arrays = {
            "a": xp.to_numpy(xp.concat(a)),
            "tau": xp.to_numpy(xp.concat(tau)),
            "time": np.repeat(times, batch),
        }
        for name, values in flight.links(times)._asdict().items():
            arrays[name] = np.concatenate(np.moveaxis(xp.to_numpy(values), -1, 0))
        poses = np.repeat(
            np.swapaxes(
                xp.to_numpy(course.terminal_poses(xp.asarray(times, dtype=xp.float64))), 0, 1
            ),
            batch,
            0,
        )
        for side, values in zip(
            ("uav", "ground"), np.split(poses, [course.num_uavs], 1), strict=True
        ):
            place, velocity, axes = np.split(values, [3, 6], -1)
            arrays.update(_labels(side, place, velocity, _orientations(axes)))
        return arrays

    start = clock.give()
    try:
        yield piece
    finally:
        clock.take(start)


def described(value: Any) -> Any:
    """A model or one of its arguments as plain JSON. Infinities become strings."""
    if isinstance(value, AirGroundChannel):
        return described({"type": type(value).__name__, **arguments_of(value)})
    if isinstance(value, Multipath):
        return _site(value)
    if isinstance(value, City):
        return described({"type": type(value).__name__, **value.summary()})
    if isinstance(value, LargeScaleLaw | Pattern):
        return described({"type": type(value).__name__, **value.parameters()})
    if (settings := peers.settings(value)) is not None:
        return described(settings)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return described({"type": type(value).__name__, **vars(value)})
    if isinstance(value, Mapping):
        return {str(key): described(item) for key, item in value.items()}
    if xp.is_tensor(value) or isinstance(value, np.ndarray | np.generic):
        return described(xp.to_numpy(value).tolist())
    if isinstance(value, list | tuple):
        return [described(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    return value if isinstance(value, str | int | None) else {"type": type(value).__name__}


def _site(site: Multipath) -> dict[str, Any]:
    """Enough to tell this site from any other."""
    digest = hashlib.sha256()
    for name in ("uav_loc", "ground_loc", "los", *RAY_FIELDS, *OPTIONAL, "spacing"):
        if (values := getattr(site, name)) is not None:
            digest.update(np.ascontiguousarray(values).tobytes())
    size = {"num_links": len(site), "carrier_frequency": site.carrier_frequency}
    return {"type": "Multipath", **size, "sha256": digest.hexdigest()}


def _set(model: Any, drop: Any) -> None:
    """``drop`` has the arguments of ``set_topology`` by name, or in Sionna's order."""
    if isinstance(drop, Mapping):
        model.set_topology(**drop)
    elif isinstance(drop, tuple | list):
        model.set_topology(*drop)
    else:
        raise TypeError(
            "topology must return the arguments of set_topology: a dictionary as random_topology "
            f"does, or a tuple as with_uavs does; got a {type(drop).__name__}"
        )


def _labels(side: str, place: np.ndarray, velocity: np.ndarray, angles: np.ndarray) -> Piece:
    return {f"{side}_loc": place, f"{side}_velocities": velocity, f"{side}_orientations": angles}


def _orientations(axes: np.ndarray) -> np.ndarray:
    rotations = Rotation.from_matrix(np.swapaxes(axes.reshape(-1, 3, 3), 1, 2))
    with warnings.catch_warnings():
        # An array that faces straight down has many equal sets of angles, and any will do.
        warnings.filterwarnings("ignore", "Gimbal lock")
        return rotations.as_euler("ZYX").reshape(*axes.shape[:-1], 3)
