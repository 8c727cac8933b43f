"""The links of a call: terminals that keep their velocity and attitude."""

from typing import Any, NamedTuple

from sionna_uav.backend import Tensor, constant, dot, loops, safe_sqrt, xp
from sionna_uav.core.numerics import ceil_div
from sionna_uav.geometry.birth_death import BirthDeath
from sionna_uav.geometry.vectors import Poses, Positions
from sionna_uav.kernel.interpolation import Nodes
from sionna_uav.kernel.stationary import Times
from sionna_uav.rays.births import living_clusters
from sionna_uav.rays.link import Elsewhere, LinkChunk, Past
from sionna_uav.rays.model import RayModel
from sionna_uav.rays.scene import Population


class Schedule:
    """How a call's samples are cut into chunks of ``length``. With ``nodes``, only those count."""

    def __init__(self, model: RayModel, samples: Any, length: int, nodes: Nodes | None) -> None:
        if nodes is not None:
            samples = length = len(nodes.samples)
        self.model, self.samples, self.length, self.nodes = model, samples, length, nodes
        self.count = ceil_div(samples, length)


class CallChunks(NamedTuple):
    """A call's ``Chunks``. Rows run over (chunk of time, link), and ``links`` are at time 0."""

    links: LinkChunk
    step: Tensor
    schedule: Schedule

    @property
    def num_links(self) -> Any:
        return xp.shape(self.links.key)[0]

    @property
    def num_rows(self) -> Any:
        return self.num_links * self.schedule.count

    @property
    def length(self) -> int:
        return self.schedule.length

    @property
    def drifts(self) -> bool:
        return self.schedule.model.drifts

    def select(self, rows: Tensor) -> tuple[LinkChunk, Times | None]:
        model, nodes, links = self.schedule.model, self.schedule.nodes, self.links
        first = constant([[[[[0.0]]]]])
        if (
            not isinstance(self.num_rows, int)
            or not self.num_rows == self.num_links == rows.shape[0]
        ):
            links = some_of(links, rows % self.num_links)
            offsets = xp.astype(rows // self.num_links * self.length, xp.float64)
            first = xp.reshape(offsets, [-1, 1, 1, 1, 1]) * self.step
        if self.drifts:
            times = first + self.step * xp.arange(self.length, dtype=xp.float64)[:, None, None]
            return after(links, times, model.birth_death), None
        links = at_start(links, model.birth_death)
        if nodes is not None:
            return links, Times(self.step * constant(nodes.samples[:, None]), None, self.length)
        return links, Times.even(first, self.step, self.length, model.config.num_pairs)


def some_of(links: LinkChunk, which: Tensor) -> LinkChunk:
    """The links with these numbers."""
    return loops.map_structure(lambda x: xp.take(x, which) if xp.is_tensor(x) else x, links)


def at_start(links: LinkChunk, birth_death: BirthDeath | None) -> LinkChunk:
    """The links with their first clusters."""
    if birth_death is None:
        return links
    return links._replace(population=_clusters(links, constant([[[[[0.0]]]]]), birth_death))


def after(links: LinkChunk, times: Tensor, birth_death: BirthDeath | None) -> LinkChunk:
    """The links after these seconds, which have the engine's five axes."""
    ends = zip(links.poses, _positions(links, times), strict=True)
    poses = Poses(*(end._replace(position=position) for end, position in ends))
    clusters = None if birth_death is None else _clusters(links, times, birth_death)
    return links._replace(poses=poses, population=clusters, past=Past(Elsewhere(links.start)))


def _positions(links: LinkChunk, times: Tensor) -> Positions:
    return Positions(*(end.position + end.velocity * times for end in links.poses))


def _clusters(links: LinkChunk, times: Tensor, process: BirthDeath) -> Population:
    uav, ground = (safe_sqrt(dot(end.velocity, end.velocity)) for end in links.poses)
    speed = (uav + ground)[..., 0, 0]

    def positions_after(metres: Tensor) -> Positions:
        return _positions(links, (metres / xp.maximum(speed, 1e-9))[..., None, None])

    first = process.start(links.key[..., 0])
    return living_clusters(process, first, speed * times[..., 0, 0], positions_after)
