"""A call: from a model's topology and a key to its coefficients."""

import functools
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sionna_uav.backend import Tensor, execution, xp
from sionna_uav.core import random
from sionna_uav.core.numerics import ceil_div
from sionna_uav.geometry import sharing
from sionna_uav.geometry.terminals import Terminals
from sionna_uav.geometry.topology import Topology
from sionna_uav.large_scale.budget import Budget, Levels, Links
from sionna_uav.rays.layout import Layout, Step, drifting_length, size_argument, stretch_length
from sionna_uav.rays.listing import RayList, list_rays
from sionna_uav.rays.render import Renderer
from sionna_uav.rays.resampling import TOP_SPEED, Nodes, nodes_for
from sionna_uav.rays.stationary import Times
from sionna_uav.rays.straight import StraightLinks
from sionna_uav.rays.stretch import Stretch

# A stretch of drifting rays lasts at most this long. Up to 500 m/s, that is within lives.REST.
_DRIFT_SPAN = 2e-3
_STATIONARY_LENGTH = 2**14


class Draw(NamedTuple):
    """One channel realisation: ``a`` and ``tau`` as from a call, and the large-scale values."""

    a: Tensor
    tau: Tensor
    links: Links


class Generated(NamedTuple):
    """A draw, and in float64 each link's gain in amplitude and line-of-sight power.

    Under spatial consistency, links share their ``place_key`` if both ends are at the same points.
    """

    draw: Draw
    gain: Tensor
    los_power: Tensor
    place_key: Tensor


@dataclass(frozen=True)
class Engine:
    """A model's working parts. Flights, theory and data sets see a model only as this."""

    renderer: Renderer
    budget: Budget
    topology: Topology
    direction: str
    spatial_consistency: bool
    traces: Any = field(default_factory=execution.Traces)

    def layout(self, num_uavs: int, num_stations: int) -> Layout:
        radio = self.renderer.radio
        sizes = (num_uavs, num_stations, radio.uav.size, radio.ground.size)
        return Layout(self.direction, *sizes)

    def call(
        self, batch_size: Any, samples: Any, step: Step, key: Tensor, settings: Any
    ) -> Generated:
        """``settings`` tells apart all that a graph would hold as constants."""
        terminals = self.topology.get()
        batch = _batch_size(batch_size, terminals)
        shape = self.layout(*terminals.counts)
        shape.check_size(batch, self.renderer.outline.num_paths, samples)
        radio, nodes = self.renderer.radio, None
        if self.renderer.lives is not None:
            length = drifting_length(samples, step.known, _DRIFT_SPAN)
        else:
            length = stretch_length(samples, _STATIONARY_LENGTH)
            if isinstance(samples, int) and step.known is not None:
                nodes = nodes_for(samples, step.known, radio.wavelength, radio.dtype)
        slow = nodes is not None and terminals.top_speed() <= TOP_SPEED
        if not execution.is_symbolic(slow):
            slow = bool(slow)

        def generate(batch: Any, step: Tensor, key: Tensor, *parts: Tensor) -> Generated:
            run = functools.partial(self._generate, Terminals(*parts), batch, step, key, samples)
            return execution.either(slow, lambda: run(length, nodes), lambda: run(length, None))

        settings = (samples, length, slow is True and nodes and len(nodes.samples), settings)
        return self.traces.run(generate, settings, batch, step.tensor, key, *terminals)

    def rays(self, batch_size: Any, key: Tensor, settings: Any) -> RayList:
        """The rays at the start of the call with that key."""
        terminals = self.topology.get()
        shape = self.layout(*terminals.counts)

        def generate(batch: Any, key: Tensor, *parts: Tensor) -> RayList:
            links, _ = self.links(Terminals(*parts), batch, xp.zeros([]), key)
            rows = xp.arange(batch * shape.links_per_example)
            stretch = self.stretch(links, rows, xp.zeros([xp.shape(rows)[0], 1]), 1)
            return RayList(*map(shape.per_link, list_rays(self.renderer, stretch)))

        batch = _batch_size(batch_size, terminals)
        return self.traces.run(generate, ("rays", settings), batch, key, *terminals)

    def links(
        self, terminals: Terminals, batch: Any, step: Tensor, seed: Tensor
    ) -> tuple[StraightLinks, Levels]:
        """Every link at the start of a call."""
        poses, requested = terminals.links(batch)
        uav, ground, anchor = poses[:, :3], poses[:, 3:6], None
        if self.spatial_consistency:
            masts = sharing.mast_keys(seed, batch, terminals.ground[..., :3])
            ends = [xp.reshape(x, [-1, terminals.counts[0], 3]) for x in (uav, ground)]
            keys, anchor = sharing.cells(masts, *ends)
            chances = self.budget.around_masts(masts, ends[0] - ends[1], self.renderer.radio.dtype)
        else:
            keys = random.fold(seed, xp.arange(batch * math.prod(terminals.counts)))
            chances = self.budget.independent(keys)
        levels = self.budget.draw(chances, uav, ground, requested)
        values = levels.amplitude(), levels.k_factor_db, levels.los
        return StraightLinks(keys, poses, *values, step, anchor), levels

    def stretch(self, links: StraightLinks, which: Tensor, first: Tensor, length: int) -> Stretch:
        """Some of the links: from the times ``first`` on if rays drift, and else at time 0."""
        lives = self.renderer.lives
        stretch = (
            links.at_start(which) if lives is None else links.moving(which, first, length, lives)
        )
        if links.anchor is None:
            return stretch
        return self.renderer.anchored(stretch, xp.take(links.anchor, which[:, None]))

    def _generate(
        self,
        terminals: Terminals,
        batch: Any,
        step: Tensor,
        seed: Tensor,
        samples: Any,
        length: int,
        nodes: Nodes | None,
    ) -> Generated:
        shape, lives = self.layout(*terminals.counts), self.renderer.lives
        if nodes is not None:
            samples = length = len(nodes.samples)
        num_links, count = batch * shape.links_per_example, ceil_div(samples, length)
        links, levels = self.links(terminals, batch, step, seed)

        def stretch_of(rows: Tensor, inputs: StraightLinks) -> Any:
            which = rows % num_links
            first = xp.astype(rows // num_links * length, xp.float64)[:, None] * inputs.step
            stretch = self.stretch(inputs, which, first, length)
            if nodes is not None:
                return stretch, Times(first + inputs.step * xp.asarray(nodes.samples), None, length)
            pairs = self.renderer.radio.num_pairs
            return stretch, Times.even(first, inputs.step, length, pairs) if lives is None else None

        a, tau, los_power = self.renderer.render(
            stretch_of, links, num_links * count, step, length, lives is not None
        )
        tau, los_power, dtype = tau[:num_links], los_power[:num_links], self.renderer.radio.dtype

        def with_batch(values: Tensor) -> Tensor:
            return execution.ensure_shape(values, [batch, *values.shape[1:]])

        def per_link(values: Tensor) -> Tensor:
            return with_batch(shape.per_link(values))

        reported = Links(*map(per_link, levels.reported(los_power, dtype)))
        a = shape.coefficients(a, count, samples)
        draw = Draw(
            with_batch(a if nodes is None else nodes.spread(a)),
            per_link(xp.astype(tau, dtype)),
            reported,
        )
        key = links.key
        if self.spatial_consistency:
            key = sharing.place_keys(key, links.poses[:, :3])
        return Generated(draw, *map(per_link, (links.gain, los_power, key)))


def _batch_size(batch_size: Any, terminals: Terminals) -> Any:
    own = terminals.uav.shape[0]
    if batch_size is None:
        return xp.shape(terminals.uav)[0]
    batch = size_argument("batch_size", batch_size)
    if isinstance(batch, int) and own not in (1, None, batch):
        raise ValueError(
            f"batch_size is {batch}, but the topology has a batch of {own}: pass {own} or None, "
            "or set a topology with a batch of 1"
        )
    return batch
