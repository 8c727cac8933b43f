"""A model as the kernel sees it: something that turns a chunk of links into rays."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sionna_uav.backend import Tensor, constant, execution, xp
from sionna_uav.core import checks
from sionna_uav.core.numerics import from_db
from sionna_uav.geometry.birth_death import BirthDeath
from sionna_uav.geometry.vectors import Angle, Endpoints, Pose, Poses, Positions
from sionna_uav.randomness.source import Variates
from sionna_uav.rays import angular, scatterers  # noqa: F401  They register their sources.
from sionna_uav.rays.births import living_clusters
from sionna_uav.rays.config import KernelConfig
from sionna_uav.rays.link import Link, LinkChunk, per_ray
from sionna_uav.rays.paths import Paths
from sionna_uav.rays.record import Rays
from sionna_uav.rays.scene import ANGLES, AngularCluster, Cluster, Scene
from sionna_uav.rays.source import Source, Twins, source_of
from sionna_uav.rays.specular import specular_rays


class SceneRays(NamedTuple):
    """A chunk's scene, its line of sight and reflection, and a source for each cluster."""

    scene: Scene
    specular: Rays
    sources: list[Source]

    def every(self, config: KernelConfig) -> list[Rays]:
        return [self.specular, *(source.draw(config).rays(config) for source in self.sources)]

    def delays(self) -> Tensor:
        """``tau`` at the first instant, ``[links, paths]``. A shared path has its last part's."""
        # A path that has no part takes the line of sight's 0.
        owners = np.zeros(self.scene.num_paths, int)
        columns: list[Tensor] = []
        for paths, delays in self.own_delays():
            owners[list(paths)] = sum(x.shape[1] for x in columns) + np.arange(len(paths))
            columns.append(delays)
        return xp.take(xp.concat(columns, 1), constant(owners), axis=1)

    def own_delays(self) -> Iterator[tuple[Sequence[int], Tensor]]:
        """Each part's paths, and their delays."""
        links = xp.shape(self.specular.delay)[0]
        for paths, delay in (self.specular[:2], *(source.paths[:2] for source in self.sources)):
            yield paths, xp.broadcast_to(delay[:, :, 0, 0, 0], [links, len(paths)])


@dataclass(frozen=True)
class RayModel:
    """A model's ``scene`` method, with all that is needed to turn its answer into rays.

    Attributes:
        states: The line-of-sight states that its links can be in.
        k_factor_db: A K-factor that they can have, or None if they have none.
        num_fields: How many fields of its own the model has.
    """

    config: KernelConfig
    scene: Callable[[Link], Scene]
    birth_death: BirthDeath | None
    states: tuple[float, ...]
    k_factor_db: float | None
    num_fields: int

    def scene_of(self, chunk: LinkChunk) -> Scene:
        if self.config.frozen and chunk.cell is not None:
            # Angles hold within a cell, or the phases could not follow the Doppler shifts.
            chunk = chunk.with_variates_of(chunk.cell)
        return self.scene(chunk.link(self.config.memo(Positions.for_scene, chunk.poses.positions)))

    def rays(self, chunk: LinkChunk) -> SceneRays:
        scene = self.scene_of(chunk)
        if scene.shadow_fading_db is not None:
            chunk = chunk._replace(gain=chunk.gain * from_db(scene.shadow_fading_db * -0.5))
        twins = map(Twins, self._at_centre(chunk, scene), self._in_the_past(chunk, scene))
        sources = [
            source_of(cluster, Paths.of(chunk, cluster, number), own)
            for number, (cluster, own) in enumerate(zip(scene.clusters, twins, strict=True))
        ]
        if scene.direct is None:
            return SceneRays(scene, specular_rays(self.config, chunk, scene), sources)
        paths = Paths.of(chunk, scene.direct, len(sources))
        direct = source_of(scene.direct, paths, Twins(None, None)).draw(self.config)
        return SceneRays(scene, direct.rays(self.config), sources)

    def _at_centre(self, chunk: LinkChunk, scene: Scene) -> list[Any]:
        """The clusters of a link that has always been at its cell's centre, or None for each."""
        cell, on_surfaces = chunk.cell, [isinstance(x, Cluster) for x in scene.clusters]
        # Angles from the line of sight are much the same throughout a cell, unless fields set them.
        wanted = [x or self.num_fields > 0 or self.config.frozen for x in on_surfaces]
        if cell is None or not any(wanted):
            return [None] * len(wanted)
        centre, chunk = cell.positions.for_scene(), chunk.with_variates_of(cell)
        if chunk.population is not None:
            slots = xp.zeros_like(chunk.population.life)
            born = Endpoints(*(type(end)(*(x + slots for x in end)) for end in centre))
            chunk = chunk._replace(population=chunk.population._replace(birthplace=born))
        clusters = self.scene(chunk.link(centre)).clusters
        return [x if used else None for x, used in zip(clusters, wanted, strict=True)]

    def _in_the_past(self, chunk: LinkChunk, scene: Scene) -> Sequence[Any]:
        """In a flight whose angles follow fields, the clusters at the last whole metre."""
        past, by_angle = chunk.past, any(isinstance(x, AngularCluster) for x in scene.clusters)
        if past is None or past.link.variates is None or not by_angle:
            return [None] * len(scene.clusters)
        then = chunk.with_variates_of(past.link).link(past.link.positions.for_scene())
        return self.scene(then).clusters

    @cached_property
    def template(self) -> SceneRays:
        """The rays of some link, for what all links have in common: their paths and rays' kinds."""
        with execution.outside_graphs(on_device=True):
            for state in self.states:
                found = self.rays(self._template_link(state))
                if execution.known(found.specular.delay) is None:
                    break
                if flaws := "; ".join(_flaws(found)):
                    where = "in this model's scene" + ("" if state else " without a line of sight")
                    warnings.warn(f"{where}, {flaws}", stacklevel=checks.callers_level())
                    break
        return found

    @property
    def num_paths(self) -> int:
        return self.template.scene.num_paths

    @property
    def drifts(self) -> bool:
        """Whether a call moves the terminals."""
        said = self.template.scene.drifts
        return self.birth_death is not None if said is None else said

    @cached_property
    def links_differ(self) -> bool:
        """Whether two links at one place, in one state and with one K, can have other clusters."""

        def outline(number: int) -> np.ndarray:
            found = self.rays(self._template_link(self.states[0], number))
            parts = [found.delays(), *(source.paths.amplitude for source in found.sources)]
            for cluster in found.scene.clusters:
                # The order of a path's rays changes no statistic.
                angles: list[Any] = [getattr(cluster, name, 0.0) for name in (*ANGLES, "turn")]
                parts += [
                    xp.sum(x.sin if isinstance(x, Angle) else x) for x in angles if _varies(x)
                ]
            return np.hstack([xp.to_numpy(x).ravel() for x in parts])

        with execution.outside_graphs(on_device=True):
            first, *others = map(outline, range(4))
        alike = all(np.allclose(first, x, rtol=1e-9, atol=1e-14) for x in others)
        return self.birth_death is not None or not alike

    def _template_link(self, los: float, number: int = 0) -> LinkChunk:
        key, one = xp.as_words([[[number]]]), xp.ones([1, 1, 1])
        columns = [[[*place, 0, 0, 0, *np.eye(3).ravel()]] for place in ((100, 0, 50), (0, 0, 2))]
        poses = Poses(*(Pose.of_columns(xp.asarray([x], dtype=xp.float64)) for x in columns))
        clusters, k_db = None, None if self.k_factor_db is None else one * self.k_factor_db
        if (process := self.birth_death) is not None:

            def still(metres: Tensor) -> Positions:
                return Positions(*(end + 0 * per_ray(metres) for end in poses.positions))

            clusters = living_clusters(process, process.start(key[0]), one, still)
        fields = xp.ones([1, 1, 1, self.num_fields]) * number if self.num_fields else None
        variates = Variates(shadow=one * number, fields=fields)
        chunk = LinkChunk(key, key, variates, poses, poses.positions, one, k_db, los * one)
        return chunk._replace(population=clusters)


def _varies(angle: Any) -> bool:
    return isinstance(angle, Angle) or xp.is_tensor(angle)


def _flaws(found: SceneRays) -> Iterator[str]:
    """What a scene says that cannot be drawn as it was meant."""
    scene, tau = found.scene, xp.to_numpy(found.delays())[0]
    for paths, delays in found.own_delays():
        wrong = np.abs(xp.to_numpy(delays)[0] - tau[list(paths)]) > 1e-15
        if paths is found.specular.paths and not xp.to_numpy(scene.los_power).any():
            wrong[0] = False
        if wrong.any():
            first = paths[wrong.argmax()]
            yield f"parts that share a path, from {first} on, differ in delay, and the last counts"
    if not 0 <= tau.min() <= tau.max() < 1e-2:
        yield f"delays run from {tau.min():g} to {tau.max():g}, and are taken as seconds"
    powers = [scene.los_power, *(cluster.power for cluster in scene.clusters)]
    if scene.reflection_power is not None and scene.ground is None:
        powers.append(scene.reflection_power)
    values = np.concatenate([xp.to_numpy(power).ravel() for power in powers])
    if values.min() < -1e-9:
        yield f"a power is negative, {values.min():g}"
    # ElevationAwareChannel's scene is only a line of sight.
    if scene.clusters and scene.links is None and not abs(values.sum() - 1) < 1e-4:
        yield f"the powers sum to {values.sum():g}, and not 1"
    for cluster in scene.clusters:
        if isinstance(cluster, Cluster):
            total = sum(bounce.share for bounce in cluster.active)
            if abs(total - 1) > 1e-6:
                yield f"the shares on path {cluster.path} sum to {total:g}, and not 1"
