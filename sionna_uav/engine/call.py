"""A call: from a model's topology and a key to its coefficients."""

import functools
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sionna_uav.backend import Tensor, execution, xp
from sionna_uav.core import checks, random
from sionna_uav.engine.links import CallChunks, Schedule, at_start
from sionna_uav.geometry import sharing, swarm
from sionna_uav.geometry.terminals import Terminals
from sionna_uav.geometry.topology import Topology
from sionna_uav.geometry.vectors import Positions
from sionna_uav.kernel.interpolation import TOP_SPEED, steady_nodes
from sionna_uav.kernel.layout import Layout, Step, chunk_length, drifting_length, size_argument
from sionna_uav.kernel.listing import RayList, list_rays, per_link
from sionna_uav.kernel.render import render
from sionna_uav.large_scale.sampler import LargeScaleSampler, LargeScaleValues, Links, Variates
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
    spatial_consistency: bool | str
    traces: execution.Traces = field(default_factory=execution.Traces)

    def layout(self, num_uavs: int, num_stations: int, swarm: Any = None) -> Layout:
        sizes = self.model.config.uav.size, self.model.config.ground.size
        return Layout(self.direction, num_uavs, num_stations, *sizes, swarm)

    def call(
        self, batch_size: Any, samples: Any, step: Step, key: Tensor, held: bool, settings: Any
    ) -> Generated:
        """With ``held``, the topology's key decides all but the rays.

        ``settings`` tells apart all that a graph would hold as constants.
        """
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
            run = functools.partial(self._generate, Terminals(*parts), batch, step, key, held)
            interpolated, exact = (Schedule(self.model, samples, length, x) for x in (nodes, None))
            return execution.either(slow, lambda: run(interpolated), lambda: run(exact))

        settings = (samples, length, slow is True and nodes and len(nodes.samples), held, settings)
        return self.traces.run(generate, settings, batch, step.tensor, key, *terminals)

    def rays(self, batch_size: Any, key: Tensor, held: bool, settings: Any) -> RayList:
        """The rays at the start of the call with that key."""
        terminals = self.topology.get()

        def generate(batch: Any, key: Tensor, *parts: Tensor) -> RayList:
            terminals = Terminals(*parts)
            links, _ = self.links(terminals, batch, key, held)
            found = list_rays(self.model, at_start(links, self.model.birth_death))
            return per_link(found, self._layout(terminals).per_link)

        batch = _batch_size(batch_size, terminals)
        return self.traces.run(generate, ("rays", held, settings), batch, key, *terminals)

    def overview(self, bs_index: int, batch_index: int) -> list[np.ndarray]:
        """One example's UAVs and stations, and the UAVs' states toward one station, or UNSET."""
        terminals = self.topology.get()
        (num_uavs, num_stations), batch = terminals.counts, terminals.uav.shape[0]
        station = checks.index("bs_index", bs_index, num_stations)
        example = checks.index("batch_index", batch_index, batch)
        state = terminals.pairs[..., 3]
        if self.topology.holds_key or not self.sampler.draws_state:
            los = self.links(terminals, batch, random.key_of(0), held=True)[1].los
            state = xp.reshape(los, [batch, num_stations, num_uavs])
        return [xp.to_numpy(x)[example] for x in (*terminals[:2], state[:, station])]

    def links(
        self, terminals: Terminals, batch: Any, key: Tensor, held: bool = False
    ) -> tuple[LinkChunk, LargeScaleValues]:
        """Every link at the start of a call, with its keys and its large-scale values."""
        poses, requested, uav, ground = self.model.config.memo(_poses, terminals, batch)
        seed, centre = terminals.key[0, 0] if held else key, None
        if self.spatial_consistency:
            keys, centres, variates = self._shared(terminals, batch, seed, uav, ground)
            centre = Positions(xp.reshape(centres, [-1, 1, 1, 3, 1]), poses.ground.position)
        else:
            keys = random.fold(seed, xp.arange(xp.shape(uav)[0]))
            variates = self.sampler.independent(keys)
        values = self.sampler.draw(variates, uav, ground, requested)
        if (is_swarm := self._layout(terminals).swarm) is not None:
            own = swarm.to_itself(xp.arange(xp.shape(uav)[0]), terminals.counts[0])
            values = values.without(is_swarm & own)
        ray_keys = xp.bitwise_xor(keys, key) if held else keys
        chunk = LinkChunk(
            key=_column(keys),
            ray_key=_column(ray_keys),
            poses=poses,
            start=poses.positions,
            gain=_column(values.amplitude()),
            k_factor_db=_column(values.k_factor_db),
            los=_column(values.los),
            cell_centre=centre,
            shadow_variate=_column(variates.shadow),
        )
        return chunk, values

    def _shared(
        self, terminals: Terminals, batch: Any, seed: Tensor, uav: Tensor, ground: Tensor
    ) -> tuple[Tensor, Tensor, Variates]:
        """Under spatial consistency: each link's key, its cell's centre, and its variates."""
        num_uavs, num_stations = terminals.counts
        uav, ground = (xp.reshape(x, [-1, num_uavs, 3]) for x in (uav, ground))
        masts = sharing.mast_keys(seed, batch, terminals.ground[..., :3])
        owners, points = masts, uav - ground
        if self.spatial_consistency == "both":  # One field for each example.
            owners = random.fold(seed, xp.arange(batch * num_stations) // num_stations)
            points = xp.concat([uav, ground], -1)
        variates = self.sampler.from_fields(owners, points, self.model.config.dtype)
        return *sharing.cells(masts, uav, ground), variates

    def _layout(self, terminals: Terminals) -> Layout:
        num_uavs, num_stations = terminals.counts
        possible = not self.topology.swarm_refusal and num_uavs == num_stations > 1
        return self.layout(num_uavs, num_stations, terminals.swarm[0, 0] > 0 if possible else None)

    def _generate(
        self,
        terminals: Terminals,
        batch: Any,
        step: Tensor,
        seed: Tensor,
        held: bool,
        schedule: Schedule,
    ) -> Generated:
        layout, dtype = self._layout(terminals), self.model.config.dtype
        links, values = self.links(terminals, batch, seed, held)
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
        if self.spatial_consistency:
            key = sharing.place_keys(key, xp.reshape(links.start.uav, [-1, 3]))
        return Generated(draw, *map(arranged, (gain, of_scene[0], key)))


def _column(values: Tensor | None) -> Any:
    return None if values is None else xp.reshape(values, [-1, 1, 1])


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
