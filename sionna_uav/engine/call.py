"""A call: from a model's terminals and its randomness to its coefficients."""

import functools
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sionna_uav.backend import Tensor, constant, execution, loops, xp
from sionna_uav.backend.settings import Settings
from sionna_uav.engine.links import CallChunks, Schedule, at_start
from sionna_uav.geometry import swarm
from sionna_uav.geometry.terminals import Terminals
from sionna_uav.geometry.vectors import Positions
from sionna_uav.kernel.interpolation import TOP_SPEED, steady_nodes
from sionna_uav.kernel.layout import Layout, Step, chunk_length, drifting_length, size_argument
from sionna_uav.kernel.listing import RayList, list_rays, per_link
from sionna_uav.kernel.render import render
from sionna_uav.large_scale.sampler import LargeScaleSampler, LargeScaleValues, Links
from sionna_uav.randomness import cells
from sionna_uav.randomness.source import Randomness
from sionna_uav.rays.link import Elsewhere, LinkChunk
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


class Drop(NamedTuple):
    """All that a call depends on, beside its size: the terminals, its keys, and the model."""

    terminals: Terminals
    randomness: Randomness
    settings: Settings

    def tensors(self) -> tuple[Tensor, ...]:
        """What a graph takes as its inputs."""
        return self.randomness.key, self.randomness.ray_salt, *self.terminals

    def with_tensors(self, key: Tensor, ray_salt: Tensor, *terminals: Tensor) -> "Drop":
        randomness = self.randomness._replace(key=key, ray_salt=ray_salt)
        return Drop(Terminals(*terminals), randomness, self.settings)


@dataclass(frozen=True)
class Engine:
    """A model's working parts. Flights, theory and data sets see a model only as this."""

    model: RayModel
    sampler: LargeScaleSampler
    direction: str
    allows_swarm: bool
    traces: execution.Traces = field(default_factory=execution.Traces)

    def layout(self, num_uavs: int, num_stations: int, *swarm: Any) -> Layout:
        sizes = self.model.config.uav.size, self.model.config.ground.size
        return Layout(self.direction, num_uavs, num_stations, *sizes, *swarm)

    def call(self, drop: Drop, batch_size: Any, samples: Any, step: Step) -> Generated:
        terminals, config, nodes = drop.terminals, self.model.config, None
        batch = _batch_size(batch_size, terminals)
        self.layout(*terminals.counts).check_size(batch, self.model.num_paths, samples)
        if self.model.drifts:
            length = drifting_length(samples, step.known, _DRIFT_SPAN)
        else:
            length = chunk_length(samples, _STATIONARY_LENGTH)
            if isinstance(samples, int) and step.known is not None:
                nodes = steady_nodes(samples, step.known, config.wavelength, config.dtype)
        slow = nodes is not None and config.memo(_slow_enough, terminals)

        def generate(batch: Any, step: Tensor, *tensors: Tensor) -> Generated:
            run = functools.partial(self._generate, drop.with_tensors(*tensors), batch, step)
            interpolated, exact = (Schedule(self.model, samples, length, x) for x in (nodes, None))
            return execution.either(slow, lambda: run(interpolated), lambda: run(exact))

        form = samples, length, slow is True and nodes and len(nodes.samples)
        return self.traces.run(generate, drop.settings, form, batch, step.tensor, *drop.tensors())

    def rays(self, drop: Drop, batch_size: Any) -> RayList:
        """The rays at the start of the call with that drop."""

        def generate(batch: Any, *tensors: Tensor) -> RayList:
            own = drop.with_tensors(*tensors)
            found = list_rays(
                self.model, at_start(self.links(own, batch)[0], self.model.birth_death)
            )
            return per_link(found, self._layout(own.terminals).per_link)

        batch = _batch_size(batch_size, drop.terminals)
        return self.traces.run(generate, drop.settings, "rays", batch, *drop.tensors())

    def links(self, drop: Drop, batch: Any) -> tuple[LinkChunk, LargeScaleValues]:
        """Every link at the start of a call, with its keys and its large-scale values."""
        terminals, config = drop.terminals, self.model.config
        poses, requested, uav, ground = config.memo(_poses, terminals, batch)
        drawn = drop.randomness.in_a_call(terminals, batch, uav, ground, config.dtype)
        values = self.sampler.in_a_call(drawn.variates, uav, ground, requested)
        if (is_swarm := self._layout(terminals).swarm) is not None:
            own = swarm.to_itself(xp.arange(xp.shape(uav)[0]), terminals.counts[0])
            values = values.without(is_swarm & own)
        cell = None
        if drawn.cell is not None:
            centre = Positions(*(xp.reshape(x, [-1, 1, 1, 3, 1]) for x in drawn.cell[1:]))
            cell = Elsewhere(centre)
            if drawn.at_centre is not None:
                k_db = self.sampler.k_elsewhere(values.k_factor_db, drawn.variates, drawn.at_centre)
                cell = Elsewhere(centre, *_columns(drawn.at_centre, k_db))
        key, ray_key, variates = _columns(drawn.key, drawn.ray_key, drawn.variates)
        gain, k_db, los = _columns(values.amplitude(), values.k_factor_db, values.los)
        return LinkChunk(
            key, ray_key, variates, poses, poses.positions, gain, k_db, los, cell
        ), values

    def _layout(self, terminals: Terminals) -> Layout:
        num_uavs, num_stations = terminals.counts
        if not (self.allows_swarm and num_uavs == num_stations > 1):
            return self.layout(num_uavs, num_stations)
        ranks = None
        if self.model.config.frozen:  # The terminals' order must play no part.
            ranks = xp.sum(terminals.uav[..., :3] * constant(np.sqrt([2.0, 3, 5])), -1)
        return self.layout(num_uavs, num_stations, terminals.swarm[0, 0] > 0, ranks)

    def _generate(self, drop: Drop, batch: Any, step: Tensor, schedule: Schedule) -> Generated:
        layout, dtype = self._layout(drop.terminals), self.model.config.dtype
        links, values = self.links(drop, batch)
        chunks = CallChunks(links, step, schedule)
        a, tau, of_scene = render(self.model, chunks)
        tau, *of_scene = (x[: chunks.num_links] for x in (tau, *of_scene))
        a = layout.coefficients(a, schedule.count, schedule.samples)
        if schedule.nodes is not None:
            a = schedule.nodes.spread(a)

        def with_batch(values: Tensor) -> Tensor:
            return execution.ensure_shape(values, [batch, *values.shape[1:]])

        def arranged(values: Tensor) -> Tensor:
            return with_batch(layout.per_link(values))

        reported = Links(*map(arranged, values.reported(dtype, *of_scene)))
        draw = Draw(with_batch(a), arranged(xp.astype(tau, dtype)), reported)
        key, gain = links.ray_key[:, 0, 0], links.gain[:, 0, 0]
        if links.cell is not None:
            key = cells.place_keys(key, xp.reshape(links.start.uav, [-1, 3]))
        return Generated(draw, *map(arranged, (gain, of_scene[0], key)))


def _columns(*values: Any) -> Any:
    """Each tensor in them, from ``[links, ...]`` to ``[links, 1, 1, ...]``."""
    return loops.map_structure(lambda x: x if x is None else x[:, None, None], values)


def _poses(terminals: Terminals, batch: Any) -> tuple[Any, ...]:
    """``Terminals.links``, and both ends' positions as laws take them, ``[links, 3]``."""
    poses, requested = terminals.links(batch)
    return poses, requested, *(xp.reshape(end, [-1, 3]) for end in poses.positions)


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
