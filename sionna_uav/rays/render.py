"""From a scene to coefficients and delays, a block of links at a time."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np

from sionna_uav.backend import Complex, Tensor, execution, loops, xp
from sionna_uav.core import checks
from sionna_uav.core.numerics import SPEED_OF_LIGHT
from sionna_uav.geometry.frames import Pair
from sionna_uav.geometry.lives import BirthDeath
from sionna_uav.rays import drifting, stationary
from sionna_uav.rays.kernel import Radio
from sionna_uav.rays.scatterers import ray_counts
from sionna_uav.rays.scene import Link, Scene
from sionna_uav.rays.specular import reflection_excess, specular_rays
from sionna_uav.rays.stationary import Times
from sionna_uav.rays.stretch import Anchor, Stretch, population

# Real numbers in the largest tensors of one block, together.
_BLOCK = 2**23


class Rendered(NamedTuple):
    """Rows are stretches. Delays and the line of sight's power are those of the first sample.

    Attributes:
        a: ``[rows, paths, element pairs, samples]``.
        tau: ``[rows, paths]``, float64.
        los_power: ``[rows]``, float64.
    """

    a: Tensor
    tau: Tensor
    los_power: Tensor


@dataclass(frozen=True)
class Renderer:
    """A model as the kernel sees it."""

    radio: Radio
    scene: Callable[[Link], Scene]
    lives: BirthDeath | None
    #: The line-of-sight states that can occur.
    states: tuple[float, ...]

    @cached_property
    def outline(self) -> Scene:
        """The scene of some link, for what all have in common: the paths and the rays."""
        with execution.outside_graphs(on_device=True):
            terminals = xp.asarray([[[100, 0, 50, 0, 0, 2]]], dtype=xp.float64)
            stretch = self.anywhere(xp.zeros([1, 1], dtype=xp.word), terminals)
            for state in self.states:
                link = stretch._replace(los=stretch.los * state).link()
                scene = self.scene(link)
                where = "in this model's scene" + ("" if state else " without a line of sight")
                known = execution.known(scene.los_power) is not None
                if known and (flaw := "; ".join(_flaws(scene, link))):
                    warnings.warn(f"{where}, {flaw}", stacklevel=checks.callers_level())
                    break
        return scene

    def anywhere(self, key: Tensor, terminals: Tensor) -> Stretch:
        """Links with these keys and packed pairs, for where power and motion do not matter."""
        one, clusters = xp.ones_like(terminals[..., 0]), None
        if self.lives is not None:
            born = terminals + xp.zeros([self.lives.num_slots, 1])
            clusters = population(self.lives.start(key), one, born)
        return Stretch(key, terminals, terminals, one, one, one, clusters)

    def anchored(self, stretch: Stretch, terminals: Tensor) -> Stretch:
        """The stretch with an ``Anchor`` at these packed pairs."""
        there = Pair.unpack(terminals[:, None])
        link = stretch.link()._replace(terminals=there)
        if link.population is not None:
            born = Pair.unpack(terminals[:, None] + xp.zeros([link.population.key.shape[1], 1, 1]))
            link = link._replace(population=link.population._replace(birthplace=born))
        return stretch._replace(anchor=Anchor(terminals, self.scene(link)))

    def render(
        self,
        stretch_of: Callable[[Tensor, Any], tuple[Stretch, Times | None]],
        inputs: Any,
        num_rows: Any,
        step: Tensor,
        length: int,
        drifts: bool,
        extra_per_sample: int = 0,
    ) -> Rendered:
        """``num_rows`` stretches of ``length`` samples, ``step`` seconds apart.

        ``stretch_of(rows, inputs)`` gives some of them. If nothing ``drifts``, it gives the links
        at time 0, with the times of their samples. It may need ``extra_per_sample`` numbers
        of memory.
        """

        def block(rows: Tensor, values: Any) -> Rendered:
            stretch, times = stretch_of(rows, values)
            return self._block(stretch, times, step, length)

        limit = max(1, _BLOCK // (self._row_size(length, drifts) + extra_per_sample * length))
        complex_type = xp.complex64 if self.radio.dtype == xp.float32 else xp.complex128
        dtypes = [complex_type, xp.float64, xp.float64]
        return Rendered(*loops.in_blocks(block, inputs, num_rows, limit, dtypes))

    def _row_size(self, length: int, drifts: bool) -> int:
        radio, scene = self.radio, self.outline
        rays = sum(c.num_paths * sum(ray_counts(radio, c)) for c in scene.clusters)
        per_ray = 8 + radio.uav.size + radio.ground.size
        if not drifts:
            per_ray += 3 * stationary.fine_steps(length, radio.num_pairs)
        per_sample = (scene.num_paths + 4) * (radio.num_pairs + 4 * drifts)
        return rays * per_ray + length * per_sample

    def _block(self, stretch: Stretch, times: Times | None, step: Tensor, length: int) -> Rendered:
        radio, link = self.radio, stretch.link()
        scene = self.scene(link)
        rays = specular_rays(radio, scene, stretch)
        direct = rays.coefficients
        if times is not None:
            direct = stationary.specular_over_time(radio, rays, times)

        def by_path(rows: Complex, paths: int) -> Tensor:
            return xp.reshape(rows.tensor(), [-1, paths, radio.num_pairs, length])

        paths = [0] if scene.reflection_power is None else [0, scene.reflection_path]
        parts = list(zip(paths, xp.split(by_path(direct, len(paths)), len(paths), 1), strict=True))
        for number, cluster in enumerate(scene.clusters):
            if times is None:
                rows = drifting.cluster_over_time(radio, stretch, cluster, number, step)
            else:
                rows = stationary.cluster_over_time(radio, stretch, cluster, number, times)
            parts.append((cluster.path, by_path(rows, cluster.num_paths)))
        los_power = (scene.los_power + xp.zeros_like(link.terminals.uav.x))[:, 0, 0]
        return Rendered(_assembled(parts, scene.num_paths), path_delays(scene, link), los_power)


def path_delays(scene: Scene, link: Link) -> Tensor:
    """Each path's delay at the first instant, ``[links, paths]``: that of the last part on it."""
    # A path that has no part takes the line of sight's 0.
    owners = np.zeros(scene.num_paths, int)
    columns: list[Tensor] = []
    for path, delays in _own_delays(scene, link):
        count = delays.shape[1]
        owners[path : path + count] = sum(x.shape[1] for x in columns) + np.arange(count)
        columns.append(delays)
    return xp.take(xp.concat(columns, 1), owners, axis=1)


def _own_delays(scene: Scene, link: Link) -> list[tuple[int, Tensor]]:
    """Each part's first path, and its delays ``[links, its paths]``. The line of sight is first."""
    zero = xp.zeros_like(link.terminals.uav.x[..., :1])
    parts = [(0, zero)]
    if scene.reflection_path:
        parts.append((scene.reflection_path, reflection_excess(link.terminals) / SPEED_OF_LIGHT))
    for cluster in scene.clusters:
        delay = xp.asarray(cluster.delay, dtype=xp.float64)
        parts.append((cluster.path, zero + xp.zeros([cluster.num_paths, 1]) + delay))
    return [(path, delays[..., 0]) for path, delays in parts]


def _flaws(scene: Scene, link: Link) -> Iterator[str]:
    """What a scene says that cannot be drawn as it was meant."""
    settled = xp.to_numpy(path_delays(scene, link))
    parts = _own_delays(scene, link)
    for path, delays in parts if xp.to_numpy(scene.los_power).any() else parts[1:]:
        if np.abs(xp.to_numpy(delays) - settled[:, path : path + delays.shape[1]]).max() > 1e-15:
            yield f"parts that share a path, from {path} on, differ in delay, and the last counts"
    powers = [scene.los_power, *(cluster.power for cluster in scene.clusters)]
    if scene.reflection_power is not None and scene.ground is None:
        powers.append(scene.reflection_power)
    values = np.concatenate([xp.to_numpy(power).ravel() for power in powers])
    if values.min() < -1e-9:
        yield f"a power is negative, {values.min():g}"
    # ElevationAwareChannel's scene is only a line of sight.
    if scene.clusters and not abs(values.sum() - 1) < 1e-4:
        yield f"the powers sum to {values.sum():g}, and not 1"
    for cluster in scene.clusters:
        total = sum(bounce.share for bounce in cluster.lit)
        if cluster.fan is None and abs(total - 1) > 1e-6:
            yield f"the shares of the cluster on path {cluster.path} sum to {total:g}, and not 1"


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
