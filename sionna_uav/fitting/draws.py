"""A candidate's rays, in NumPy.

As in ``theory``, the engine's steps run one by one. A call would trace a graph under TensorFlow,
which takes seconds for each new model.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from sionna_uav.backend import entry, execution, xp
from sionna_uav.backend.settings import Settings
from sionna_uav.engine.base import AirGroundChannel, engine_of
from sionna_uav.engine.call import Drop
from sionna_uav.engine.links import at_start
from sionna_uav.geometry.terminals import Terminals, checked_argument, packed
from sionna_uav.kernel.listing import list_rays
from sionna_uav.kernel.sum import doppler, sum_rays
from sionna_uav.randomness.source import Randomness
from sionna_uav.rays.link import LinkChunk
from sionna_uav.rays.record import Leg, Rays
from sionna_uav.sites.conventions import RAY_FIELDS
from sionna_uav.sites.multipath import AngleSpreads, Multipath

# A correlation is a mean over all rays, so it needs fewer draws than a percentile does.
_SHARE_FOR_CORRELATIONS = 0.2


class DrawnLinks(Multipath):
    """A model's rays with `Multipath`'s statistics, spared its checks and its sorting."""

    def __init__(self, rays: dict[str, np.ndarray], los: np.ndarray) -> None:
        vars(self).update(rays, los=los, _powers=np.abs(rays["gain"]) ** 2)

    @cached_property
    def angle_spreads(self) -> AngleSpreads:  # type: ignore[override]
        return super().angle_spreads

    def _power(self) -> np.ndarray:
        return vars(self)["_powers"].copy()


class Draws:
    """About ``count`` links of a model, which repeat those of ``terminals`` in their order."""

    def __init__(self, model: AirGroundChannel, terminals: Terminals, count: int, seed: int):
        self._model, self._terminals, self._count, self._seed = model, terminals, count, seed

    @cached_property
    def links(self) -> DrawnLinks:
        return _listed(self._model, self._terminals, self._count, self._seed)

    def correlation_in_time(self, lags: np.ndarray) -> np.ndarray:
        """|Σ p·exp(j2π·f·lag)|/Σ p, over the rays' powers p between the first two elements."""
        shifts, at_uav, _ = self._by_ray
        power = np.abs(at_uav[:, 0]) ** 2
        shifts, power = shifts[power > 0], power[power > 0]
        phases = (2 * np.pi * shifts).astype(np.float32) * lags.astype(np.float32)[:, None]
        return np.hypot(np.cos(phases) @ power, np.sin(phases) @ power) / power.sum()

    def correlation_across(self, end: str) -> np.ndarray:
        """Between the first element at that end and each one. Rays' phases are independent."""
        values = self._by_ray[1 if end == "uav" else 2].astype(complex)
        powers = (np.abs(values) ** 2).sum(0)
        return np.abs(values[:, 0].conj() @ values) / np.sqrt(powers[0] * powers)

    @cached_property
    def _by_ray(self) -> list[np.ndarray]:
        count = math.ceil(self._count * _SHARE_FOR_CORRELATIONS)
        return _coefficients(self._model, self._terminals, count, self._seed)


@entry
def terminals_at(model: AirGroundChannel, links: Multipath) -> Terminals:
    """A topology with one of these links in each example, in its state, on the model's device."""
    given = {
        "uav_loc": links.uav_loc[:, None].copy(),
        "ground_loc": links.ground_loc[:, None].copy(),
        "los": links.los[:, None, None].copy(),
    }
    tensors = {name: checked_argument(name, name, x) for name, x in given.items()}
    return packed(tensors, {name: name for name in given}, {}, is_swarm=False)


def _chunk(model: AirGroundChannel, terminals: Terminals, count: int, seed: int) -> LinkChunk:
    examples = terminals.uav.shape[0]
    repeats = max(1, round(count / (examples * math.prod(terminals.counts))))
    rows = xp.asarray(np.tile(np.arange(examples), repeats))
    uav, ground, pairs = (xp.take(x, rows) for x in terminals[:3])
    terminals = terminals._replace(uav=uav, ground=ground, pairs=pairs)
    drop = Drop(terminals, Randomness.of_call(model._recipe(), None, seed), Settings(model))
    return at_start(engine_of(model).links(drop, examples * repeats)[0], model.birth_death)


@entry
def _listed(model: AirGroundChannel, terminals: Terminals, count: int, seed: int) -> DrawnLinks:
    with execution.outside_graphs(on_device=True):
        chunk = _chunk(model, terminals, count, seed)
        listed = list_rays(engine_of(model).model, chunk)
        rays = {name: xp.to_numpy(getattr(listed, name)) for name in RAY_FIELDS}
    rays["delay"] = rays["delay"].astype(float)  # Its square is too small for single precision.
    return DrawnLinks(rays, los=rays["gain"][:, 0] != 0)


@entry
def _coefficients(
    model: AirGroundChannel, terminals: Terminals, count: int, seed: int
) -> list[np.ndarray]:
    """Each ray's Doppler shift, and its coefficients along the UAV's array and the station's."""
    ray_model, columns = engine_of(model).model, []
    config = ray_model.config
    with execution.outside_graphs(on_device=True):
        chunk = _chunk(model, terminals, count, seed)
        for rays in map(_one_at_a_time, ray_model.rays(chunk).every(config)):
            values = xp.to_numpy(sum_rays(config, chunk.poses, rays, []).tensor())
            values = values * xp.to_numpy(rays.amplitude).astype(values.real.dtype)
            values = values.reshape(-1, config.ground.size, config.uav.size)
            shifts = xp.to_numpy(doppler(config, chunk.poses, rays))
            columns.append((shifts.ravel(), values[:, 0], values[:, :, 0]))
    return [np.concatenate(column) for column in zip(*columns, strict=True)]


def _one_at_a_time(rays: Rays) -> Rays:
    """With the rays along the axis of time, so that the kernel's sum keeps them apart."""

    def swapped(values: Any) -> Any:
        return None if values is None else xp.permute_dims(values, [0, 1, 4, 3, 2])

    uav, ground = (Leg(*map(swapped, leg)) for leg in (rays.uav, rays.ground))
    return rays._replace(uav=uav, ground=ground, polarisation=rays.polarisation.map(swapped))
