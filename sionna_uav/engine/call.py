"""A call: from a model's topology and a key to its coefficients."""

import functools
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sionna_uav.backend import Tensor, execution, xp
from sionna_uav.core import random
from sionna_uav.engine.links import CallChunks, Schedule, at_start
from sionna_uav.geometry import sharing
from sionna_uav.geometry.terminals import Terminals
from sionna_uav.geometry.topology import Topology
from sionna_uav.geometry.vectors import Positions
from sionna_uav.kernel.interpolation import TOP_SPEED, steady_nodes
from sionna_uav.kernel.layout import Layout, Step, chunk_length, drifting_length, size_argument
from sionna_uav.kernel.listing import RayList, list_rays
from sionna_uav.kernel.render import render
from sionna_uav.large_scale.sampler import LargeScaleSampler, LargeScaleValues, Links
from sionna_uav.rays.chunk import LinkChunk
from sionna_uav.rays.model import RayModel

# A chunk of drifting rays lasts at most this long. Up to 500 m/s, that is within birth_death.REST.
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

    model: RayModel
    sampler: LargeScaleSampler
    topology: Topology
    direction: str
    spatial_consistency: bool
    traces: execution.Traces = field(default_factory=execution.Traces)

    def layout(self, num_uavs: int, num_stations: int) -> Layout:
        config = self.model.config
        return Layout(self.direction, num_uavs, num_stations, config.uav.size, config.ground.size)

    def call(
        self, batch_size: Any, samples: Any, step: Step, key: Tensor, settings: Any
    ) -> Generated:
        """``settings`` tells apart all that a graph would hold as constants."""
        terminals, config, nodes = self.topology.get(), self.model.config, None
        batch = _batch_size(batch_size, terminals)
        self.layout(*terminals.counts).check_size(batch, self.model.num_paths, samples)
        if self.model.drifts:
            length = drifting_length(samples, step.known, _DRIFT_SPAN)
        else:
            length = chunk_length(samples, _STATIONARY_LENGTH)
            if isinstance(samples, int) and step.known is not None:
                nodes = steady_nodes(samples, step.known, config.wavelength, config.dtype)
        slow = nodes is not None and config.memo(_slow_enough, terminals)

        def generate(batch: Any, step: Tensor, key: Tensor, *parts: Tensor) -> Generated:
            run = functools.partial(self._generate, Terminals(*parts), batch, step, key)
            interpolated, exact = (Schedule(self.model, samples, length, x) for x in (nodes, None))
            return execution.either(slow, lambda: run(interpolated), lambda: run(exact))

        settings = (samples, length, slow is True and nodes and len(nodes.samples), settings)
        return self.traces.run(generate, settings, batch, step.tensor, key, *terminals)

    def rays(self, batch_size: Any, key: Tensor, settings: Any) -> RayList:
        """The rays at the start of the call with that key."""
        terminals = self.topology.get()
        layout = self.layout(*terminals.counts)

        def generate(batch: Any, key: Tensor, *parts: Tensor) -> RayList:
            links, _ = self.links(Terminals(*parts), batch, key)
            found = list_rays(self.model, at_start(links, self.model.birth_death))
            return RayList(*map(layout.per_link, found))

        batch = _batch_size(batch_size, terminals)
        return self.traces.run(generate, ("rays", settings), batch, key, *terminals)

    def links(
        self, terminals: Terminals, batch: Any, seed: Tensor
    ) -> tuple[LinkChunk, LargeScaleValues]:
        """Every link at the start of a call, with its key and its large-scale values."""
        config, centre = self.model.config, None
        poses, requested = config.memo(Terminals.links, terminals, batch)
        uav, ground = (xp.reshape(end, [-1, 3]) for end in poses.positions)
        if self.spatial_consistency:
            masts = sharing.mast_keys(seed, batch, terminals.ground[..., :3])
            ends = [xp.reshape(x, [-1, terminals.counts[0], 3]) for x in (uav, ground)]
            keys, centres = sharing.cells(masts, *ends)
            centre = Positions(xp.reshape(centres, [-1, 1, 1, 3, 1]), poses.ground.position)
            variates = self.sampler.around_masts(masts, ends[0] - ends[1], config.dtype)
        else:
            keys = random.fold(seed, xp.arange(xp.shape(uav)[0]))
            variates = self.sampler.independent(keys)
        values = self.sampler.draw(variates, uav, ground, requested)
        own = keys, values.amplitude(), values.k_factor_db, values.los
        key, gain, k_db, los = (x if x is None else xp.reshape(x, [-1, 1, 1]) for x in own)
        return LinkChunk(key, poses, poses.positions, gain, k_db, los, cell_centre=centre), values

    def _generate(
        self, terminals: Terminals, batch: Any, step: Tensor, seed: Tensor, schedule: Schedule
    ) -> Generated:
        layout, dtype = self.layout(*terminals.counts), self.model.config.dtype
        links, values = self.links(terminals, batch, seed)
        chunks = CallChunks(links, step, schedule)
        a, tau, los_power = render(self.model, chunks)
        tau, los_power = tau[: chunks.num_links], los_power[: chunks.num_links]
        a = layout.coefficients(a, schedule.count, schedule.samples)
        if schedule.nodes is not None:
            a = schedule.nodes.spread(a)

        def with_batch(values: Tensor) -> Tensor:
            return execution.ensure_shape(values, [batch, *values.shape[1:]])

        def per_link(values: Tensor) -> Tensor:
            return with_batch(layout.per_link(values))

        reported = Links(*map(per_link, values.reported(los_power, dtype)))
        draw = Draw(with_batch(a), per_link(xp.astype(tau, dtype)), reported)
        key, gain = links.key[:, 0, 0], links.gain[:, 0, 0]
        if self.spatial_consistency:
            key = sharing.place_keys(key, xp.reshape(links.start.uav, [-1, 3]))
        return Generated(draw, *map(per_link, (gain, los_power, key)))


def _slow_enough(terminals: Terminals) -> Any:
    """Whether the terminals' speeds allow interpolation: a bool wherever that can be known."""
    slow = terminals.top_speed() <= TOP_SPEED
    return slow if execution.is_symbolic(slow) else bool(slow)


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
