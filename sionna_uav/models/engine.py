"""A call: from a model's topology and a key to its coefficients."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sionna_uav.backend import Tensor, execution, xp
from sionna_uav.core import random
from sionna_uav.core.numerics import ceil_div
from sionna_uav.geometry.terminals import Terminals
from sionna_uav.geometry.topology import Topology
from sionna_uav.large_scale.budget import Budget, Levels, Links
from sionna_uav.rays.layout import Layout, Step, drifting_length, size_argument, stretch_length
from sionna_uav.rays.render import Renderer
from sionna_uav.rays.straight import StraightLinks

# A stretch of drifting rays lasts at most this long. Up to 500 m/s, that is within lives.REST.
_DRIFT_SPAN = 2e-3
_STATIONARY_LENGTH = 2**14


class Draw(NamedTuple):
    """One channel realisation: ``a`` and ``tau`` as from a call, and the large-scale values."""

    a: Tensor
    tau: Tensor
    links: Links


class Generated(NamedTuple):
    """A draw, with each link's gain in amplitude and line-of-sight power in float64."""

    draw: Draw
    gain: Tensor
    los_power: Tensor


@dataclass(frozen=True)
class Engine:
    """A model's working parts. Flights, theory and data sets see a model only as this."""

    renderer: Renderer
    budget: Budget
    topology: Topology
    direction: str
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
        if self.renderer.lives is None:
            length = stretch_length(samples, _STATIONARY_LENGTH)
        else:
            length = drifting_length(samples, step.known, _DRIFT_SPAN)

        def generate(batch: Any, step: Tensor, key: Tensor, *parts: Tensor) -> Generated:
            return self._generate(Terminals(*parts), batch, samples, step, length, key)

        settings = (samples, length, settings)
        return self.traces.run(generate, settings, batch, step.tensor, key, *terminals)

    def links(
        self, terminals: Terminals, batch: Any, step: Tensor, seed: Tensor
    ) -> tuple[StraightLinks, Levels]:
        """Every link at the start of a call."""
        poses = terminals.poses(batch)
        keys = random.fold(
            seed, xp.arange(batch * self.layout(*terminals.counts).links_per_example)
        )
        levels = self.budget.draw(keys, poses[:, :3], poses[:, 3:6])
        gain = levels.amplitude()
        return StraightLinks(keys, poses, gain, levels.k_factor_db, levels.los, step), levels

    def _generate(
        self, terminals: Terminals, batch: Any, samples: Any, step: Tensor, length: int, seed: Any
    ) -> Generated:
        shape, lives = self.layout(*terminals.counts), self.renderer.lives
        num_links, count = batch * shape.links_per_example, ceil_div(samples, length)
        links, levels = self.links(terminals, batch, step, seed)

        def stretch_of(rows: Tensor, inputs: StraightLinks) -> Any:
            which = rows % num_links
            first = xp.astype(rows // num_links * length, xp.float64)[:, None] * inputs.step
            if lives is None:
                return inputs.at_start(which), first
            return inputs.moving(which, first, length, lives), None

        a, tau, los_power = self.renderer.render(
            stretch_of, links, num_links * count, step, length, lives is not None
        )
        tau, los_power, dtype = tau[:num_links], los_power[:num_links], self.renderer.radio.dtype

        def with_batch(values: Tensor) -> Tensor:
            return execution.ensure_shape(values, [batch, *values.shape[1:]])

        def per_link(values: Tensor) -> Tensor:
            return with_batch(shape.per_link(values))

        reported = Links(*map(per_link, levels.reported(los_power, dtype)))
        a = with_batch(shape.coefficients(a, count, samples))
        draw = Draw(a, per_link(xp.astype(tau, dtype)), reported)
        return Generated(draw, per_link(links.gain), per_link(los_power))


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
