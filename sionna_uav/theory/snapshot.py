"""One link of a model or a flight, frozen at one instant."""

import math
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from sionna_uav.backend import Tensor, xp
from sionna_uav.core import checks
from sionna_uav.engine.base import AirGroundChannel, engine_of, keeps_its_drop, present_drop
from sionna_uav.engine.links import at_start, some_of
from sionna_uav.flight.flight import Flight, parts_of
from sionna_uav.geometry.terminals import UNSET
from sionna_uav.geometry.vectors import Poses
from sionna_uav.kernel.layout import Layout
from sionna_uav.randomness.source import Variates
from sionna_uav.rays.config import KernelConfig
from sionna_uav.rays.link import LinkChunk
from sionna_uav.rays.model import RayModel, SceneRays


class State(NamedTuple):
    """A link in one line-of-sight state, with that state's share of its mean power."""

    weight: float
    poses: Poses
    rays: SceneRays


class Snapshot(NamedTuple):
    """A link has several states where a call would draw its line of sight or its K."""

    config: KernelConfig
    states: list[State]


def snapshot(source: Any, time: Any, link: Any, seed: int | None = None) -> Snapshot:
    """With a ``seed``, a model whose links differ is described by the one that this seed draws."""
    model = source.model if isinstance(source, Flight) else source
    if isinstance(model, AirGroundChannel) and not model._is_random:
        raise TypeError(
            f"{type(model).__name__} has no random phases to average over, so it has no theory. "
            "Use sionna_uav.stats on its samples. Multipath.from_model gives its rays, with their "
            "spreads, and plot.scene draws those"
        )
    if isinstance(source, Flight):
        return _of_flight(source, time, link)
    if not (isinstance(source, AirGroundChannel) and source._has_rays):
        raise TypeError(
            "model must be one of our models that has rays, such as TESR, or a flight; got "
            f"{type(source).__name__}. For any other channel, use sionna_uav.stats on its samples"
        )
    if time is not None:
        raise ValueError("time applies to a flight only: make one with model.fly(uav, ground)")
    if seed is None and not keeps_its_drop(source) and engine_of(source).model.links_differ:
        raise ValueError(
            f"{type(source).__name__}'s statistics are those of one set of clusters: pass "
            "model.fly(uav, ground) and time=, or a model with always_generate_lsp=False"
        )
    return _of_model(source, link, seed or 0)


def _of_flight(flight: Flight, time: Any, link: Any) -> Snapshot:
    if time is None:
        raise ValueError("a flight changes as it goes: pass time=, in seconds")
    history, layout, _ = parts_of(flight)
    times = xp.asarray([[checks.number("time", time)]], dtype=xp.float64)
    history.course.check_times("time", times)
    index = _index(link, flight.batch_size, layout)
    chunk, _ = history.chunk(times, xp.asarray([0]), xp.asarray([index]))
    return Snapshot(history.model.config, [_state(history.model, chunk, 1.0)])


def _of_model(source: AirGroundChannel, link: Any, seed: int) -> Snapshot:
    engine, drop = engine_of(source), present_drop(source, seed)
    terminals, sampler, model = drop.terminals, engine.sampler, engine.model
    batch = terminals.uav.shape[0]
    if keeps_its_drop(source) and batch == 1 and np.shape(link) == (3,):
        batch = max(1, int(link[0]) + 1)  # One topology serves any batch, and each example differs.
    index = xp.asarray([_index(link, batch, engine.layout(*terminals.counts))])
    chunk = at_start(some_of(engine.links(drop, batch)[0], index), model.birth_death)
    if keeps_its_drop(source):
        return Snapshot(model.config, [_state(model, chunk, 1.0)])
    # Each call would draw the state and K anew, so the statistics are their averages.
    uav, ground = (end[..., 0] for end in chunk.start)
    one = xp.ones([1, 1, 1])
    chances: list[tuple[Tensor | None, float]] = [(None, 1.0)]
    if (state := xp.to_numpy(xp.take(terminals.links(batch)[1], index)).item()) != UNSET:
        chances = [(state * one, 1.0)]
    elif sampler.draws_state:
        clear = xp.to_numpy(sampler.los_probability(uav, ground)).item()
        chances = [(one, clear), (0 * one, 1 - clear)]
    states = []
    # Gauss and Hermite's rule averages over a K that varies.
    normals, shares = np.polynomial.hermite_e.hermegauss(15 if sampler.k_factor_std_db else 1)
    for (los, chance), (normal, share) in product(chances, zip(normals, shares, strict=True)):
        # With 1 for its normal number, the shadowing is its standard deviation.
        values = sampler.in_a_state(uav, ground, los, Variates(one, one * float(normal)))
        loss, spread = (xp.to_numpy(x).item() * math.log(10) / 10 for x in values[:2])
        if (weight := chance * share * math.exp(spread**2 / 2 - loss)) > 0:
            own = chunk._replace(k_factor_db=values.k_factor_db, los=values.los)
            states.append(_state(model, own, weight))
    total = sum(state.weight for state in states)
    return Snapshot(model.config, [s._replace(weight=s.weight / total) for s in states])


def _state(model: RayModel, chunk: LinkChunk, weight: float) -> State:
    """Theory needs neither the path loss nor the Doppler integrals."""
    bare = chunk._replace(gain=xp.ones_like(chunk.gain), past=None)
    return State(weight, chunk.poses, model.rays(bare))


def _index(link: Any, batch_size: int, layout: Layout) -> int:
    """From (batch, receiver, transmitter) to the link's number."""
    links = xp.arange(batch_size * layout.links_per_example)
    numbers = xp.to_numpy(replace(layout, swarm=None).per_link(links))
    if link is None and numbers.size == 1:
        return 0
    chosen = np.asarray(link)
    if chosen.shape != (3,) or chosen.dtype.kind not in "iu":
        raise ValueError(
            f"there are links of shape {numbers.shape}: choose one with link=(batch, rx, tx); "
            f"got {link!r}"
        )
    if (chosen < 0).any() or (chosen >= numbers.shape).any():
        raise ValueError(f"link must index links of shape {numbers.shape}; got {link!r}")
    return int(numbers[tuple(chosen)])
