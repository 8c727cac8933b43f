"""One link of a model or a flight, frozen at one instant."""

import math
from typing import Any, NamedTuple

import numpy as np

from sionna_uav.backend import Tensor, xp
from sionna_uav.core import checks
from sionna_uav.flight.flight import Flight, inside_flight
from sionna_uav.geometry.terminals import UNSET
from sionna_uav.models.base import inside
from sionna_uav.models.geometric import GeometricModel
from sionna_uav.rays.kernel import Radio
from sionna_uav.rays.layout import Layout
from sionna_uav.rays.scene import Scene
from sionna_uav.rays.straight import StraightLinks
from sionna_uav.rays.stretch import Stretch


class State(NamedTuple):
    """A link in one line-of-sight state, with that state's share of its mean power."""

    weight: float
    stretch: Stretch
    scene: Scene


class Snapshot(NamedTuple):
    """A link has two states where a call would draw one at random, and else one."""

    radio: Radio
    states: list[State]


def snapshot(source: Any, time: Any, link: Any, key: Tensor | None = None) -> Snapshot:
    """With a ``key``, a model's clusters are drawn from it; without, only a flight has any."""
    if isinstance(source, Flight):
        return _of_flight(source, time, link)
    if not isinstance(source, GeometricModel):
        raise TypeError(
            "model must be TESR, NonStationary, TwoCylinder, another GeometricModel, or a flight; "
            f"got {type(source).__name__}. For any other channel, use sionna_uav.stats on its "
            "samples"
        )
    if time is not None:
        raise ValueError("time applies to a flight only: make one with model.fly(uav, ground)")
    if inside(source).renderer.lives is not None and key is None:
        raise ValueError(
            f"{type(source).__name__}'s statistics are those of one set of clusters: pass "
            "model.fly(uav, ground) and time="
        )
    return _of_model(source, link, xp.zeros([], dtype=xp.word) if key is None else key)


def _of_flight(flight: Flight, time: Any, link: Any) -> Snapshot:
    if time is None:
        raise ValueError("a flight changes as it goes: pass time=, in seconds")
    history, shape, _ = inside_flight(flight)
    times = xp.asarray([[checks.number("time", time)]], dtype=xp.float64)
    history.course.check_times("time", times)
    index = _index(link, flight.batch_size, shape)
    stretch, _ = history.stretch(times, xp.asarray([0]), xp.asarray([index]))
    stretch = stretch._replace(gain=xp.ones_like(stretch.gain))
    renderer = history.renderer
    return Snapshot(renderer.radio, [State(1.0, stretch, renderer.scene(stretch.link()))])


def _of_model(model: GeometricModel, link: Any, key: Tensor) -> Snapshot:
    engine = inside(model)
    terminals, budget, renderer = engine.topology.get(), engine.budget, engine.renderer
    batch, num_uavs, _ = terminals.uav.shape
    index = _index(link, batch, engine.layout(num_uavs, terminals.ground.shape[1]))
    poses, requested = (x[index : index + 1] for x in terminals.links(batch))
    uav, ground, one = poses[:, :3], poses[:, 3:6], xp.ones([1], dtype=xp.float64)
    chances: list[tuple[Tensor | None, float]] = [(None, 1.0)]
    if (state := xp.to_numpy(requested).item()) != UNSET:
        chances = [(state * one, 1.0)]
    elif budget.draws_state:
        clear = xp.to_numpy(budget.los_probability(uav, ground)).item()
        chances = [(one, clear), (0 * one, 1 - clear)]
    states = []
    for los, chance in chances:
        # With 1 for the normal number, the shadowing is its standard deviation.
        levels = budget.levels(uav, ground, los, one)
        loss, spread = (xp.to_numpy(x).item() * math.log(10) / 10 for x in levels[:2])
        links = StraightLinks(key[None], poses, one, levels.k_factor_db, levels.los, one[0])
        stretch = links.moving(xp.asarray([0]), 0 * one[:, None], 1, renderer.lives)
        weight = chance * math.exp(spread**2 / 2 - loss)
        if weight > 0:
            states.append(State(weight, stretch, renderer.scene(stretch.link())))
    total = sum(state.weight for state in states)
    return Snapshot(renderer.radio, [s._replace(weight=s.weight / total) for s in states])


def _index(link: Any, batch_size: int, shape: Layout) -> int:
    """From (batch, receiver, transmitter) to the link's number."""
    numbers = xp.to_numpy(shape.per_link(xp.arange(batch_size * shape.links_per_example)))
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
