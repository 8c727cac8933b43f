"""From links to coefficients and delays, a block of links at a time, which bounds memory."""

from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import Any, NamedTuple, Protocol

from sionna_uav.backend import Tensor, loops, xp
from sionna_uav.kernel import drifting, stationary
from sionna_uav.kernel.interpolation import GROUP
from sionna_uav.kernel.stationary import Times
from sionna_uav.rays.link import LinkChunk
from sionna_uav.rays.model import RayModel

# Real numbers in the largest tensors of one block, together.
_BLOCK = 2**23


class Chunks(Protocol):
    """The links of a call or a flight, cut into rows: each is one link over ``length`` samples."""

    @property
    def num_rows(self) -> Any: ...

    @property
    def length(self) -> int: ...

    @property
    def step(self) -> Tensor:
        """The seconds between samples."""

    @property
    def drifts(self) -> bool: ...

    def select(self, rows: Tensor) -> tuple[LinkChunk, Times | None]:
        """Those rows at their samples. If nothing drifts: at time 0, with their samples' times."""


class Rendered(NamedTuple):
    """All but ``a`` are those of each row's first sample.

    Attributes:
        a: ``[rows, paths, element pairs, samples]``.
        tau: ``[rows, paths]``, float64.
        reported: From ``LinkChunk.reported``, ``[rows]``.
    """

    a: Tensor
    tau: Tensor
    reported: list[Tensor]


def render(model: RayModel, chunks: Chunks, extra_per_sample: int = 0) -> Rendered:
    """All rows. Selecting them may need ``extra_per_sample`` numbers of memory."""
    size = _row_size(model, chunks.length, chunks.drifts) + extra_per_sample * chunks.length
    complex_type = xp.complex64 if model.config.dtype == xp.float32 else xp.complex128
    dtypes = [
        complex_type,
        *[xp.float64] * (1 + len(model.template.scene.reported)),
    ]

    def block(rows: Tensor, chunks: Chunks) -> list[Tensor]:
        return _render_block(model, *chunks.select(rows), chunks.step)

    limit = max(1, _BLOCK // size)
    a, tau, *reported = loops.in_blocks(block, chunks, chunks.num_rows, limit, dtypes)
    return Rendered(a, tau, reported)


def _render_block(
    model: RayModel, chunk: LinkChunk, times: Times | None, step: Tensor
) -> list[Tensor]:
    config, found = model.config, model.rays(chunk)
    slotted = (cluster.population is not None for cluster in found.scene.clusters)
    sources = zip(found.sources, slotted, strict=True)
    if times is None:
        direct = drifting.at_every_sample(config, chunk.poses, found.specular)
        scattered = [drifting.over_time(config, x, step, has_slots) for x, has_slots in sources]
    else:
        direct = stationary.over_time(config, chunk.poses, found.specular, times)
        scattered = [stationary.of_cluster(config, x, times, has_slots) for x, has_slots in sources]
    paths = found.specular.paths
    parts = list(zip(paths, xp.split(direct.tensor(), len(paths), 1), strict=True))
    parts += [(x.path, a.tensor()) for x, a in zip(found.scene.clusters, scattered, strict=True)]
    reported = [values[:, 0] for values in chunk.reported(found.scene)]
    return [_assembled(parts, model.num_paths), found.delays(), *reported]


def _row_size(model: RayModel, length: int, drifts: bool) -> int:
    config = model.config
    rays = sum(
        len(source.paths.indices) * count
        for source in model.template.sources
        for _, count in source.components(config)
    )
    per_ray = 8 + config.uav.size + config.ground.size
    if not drifts:
        per_ray += 3 * stationary.fine_steps(length, config.num_pairs)
    elif length > 1:
        per_ray *= -(-GROUP // 2)  # About half of the slots are empty.
    per_sample = (model.num_paths + 4) * (config.num_pairs + 4 * drifts)
    return rays * per_ray + length * per_sample


def _assembled(parts: Sequence[tuple[int, Tensor]], num_paths: int) -> Tensor:
    """The sum of tensors ``[links, some paths, ...]``, each given with its first path."""
    spans: dict[tuple[int, int], list[Tensor]] = {}
    for path, part in parts:
        spans.setdefault((path, path + part.shape[1]), []).append(part)
    sums = {span: reduce(add, spans[span]) for span in sorted(spans)}
    starts, ends = zip(*sums, strict=True)
    if (*starts, num_paths) == (0, *ends):
        return xp.concat(list(sums.values()), 1)
    padded = [xp.pad(part, start, num_paths - end, 1) for (start, end), part in sums.items()]
    return reduce(add, padded)
