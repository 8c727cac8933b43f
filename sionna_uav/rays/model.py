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
from sionna_uav.geometry.vectors import Endpoints, Pose, Poses, Positions
from sionna_uav.rays.angular import PlaneWaves
from sionna_uav.rays.chunk import LinkChunk, population
from sionna_uav.rays.config import KernelConfig
from sionna_uav.rays.paths import Paths
from sionna_uav.rays.record import Rays
from sionna_uav.rays.scatterers import Placement, Scatterers
from sionna_uav.rays.scene import AngularCluster, Cluster, Link, Scene
from sionna_uav.rays.specular import specular_rays

#: A cluster over a chunk, whose ``draw(config).rays(config)`` gives its ``Rays``.
Source = Scatterers | PlaneWaves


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
    """

    config: KernelConfig
    scene: Callable[[Link], Scene]
    birth_death: BirthDeath | None
    states: tuple[float, ...]

    def rays(self, chunk: LinkChunk) -> SceneRays:
        link = chunk.link()
        scene, centre = self.scene(link), chunk.cell_centre
        if scene.shadow_fading_db is not None:
            chunk = chunk._replace(gain=chunk.gain * from_db(scene.shadow_fading_db * -0.5))
        there: Any = None
        if centre is not None and any(isinstance(x, Cluster) for x in scene.clusters):
            there = self.scene(_moved_to(link, centre.for_scene()))
        sources: list[Source] = []
        for number, cluster in enumerate(scene.clusters):
            paths = Paths.of(chunk, cluster, number)
            if isinstance(cluster, AngularCluster):
                sources.append(PlaneWaves.of(paths, cluster))
                continue
            at_centre = None if centre is None else Placement.of(there.clusters[number], centre)
            placement = Placement.of(cluster, chunk.start)
            sources.append(Scatterers(paths, cluster.active, placement, at_centre))
        return SceneRays(scene, specular_rays(self.config, chunk, scene), sources)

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

    def _template_link(self, los: float) -> LinkChunk:
        key, one = xp.zeros([1, 1, 1], dtype=xp.word), xp.ones([1, 1, 1])
        columns = [[[*place, 0, 0, 0, *np.eye(3).ravel()]] for place in ((100, 0, 50), (0, 0, 2))]
        poses = Poses(*(Pose.of_columns(xp.asarray([x], dtype=xp.float64)) for x in columns))
        clusters = None
        if self.birth_death is not None:
            slots = xp.zeros([self.birth_death.num_slots, 1, 1, 1])
            born = Positions(*(end + slots for end in poses.positions))
            clusters = population(self.birth_death.start(key[0]), one, born)
        chunk = LinkChunk(key, key, poses, poses.positions, one, one, los * one, clusters)
        return chunk._replace(shadow_variate=one)


def _moved_to(link: Link, terminals: Endpoints) -> Link:
    """The link as it would be if its terminals had always been there."""
    clusters = link.population
    if clusters is not None:
        slots = xp.zeros_like(clusters.life)
        born = Endpoints(*(type(end)(*(x + slots for x in end)) for end in terminals))
        clusters = clusters._replace(birthplace=born)
    return link._replace(terminals=terminals, population=clusters)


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
    if scene.clusters and not abs(values.sum() - 1) < 1e-4:
        yield f"the powers sum to {values.sum():g}, and not 1"
    for cluster in scene.clusters:
        if isinstance(cluster, Cluster):
            total = sum(bounce.share for bounce in cluster.active)
            if abs(total - 1) > 1e-6:
                yield f"the shares on path {cluster.path} sum to {total:g}, and not 1"
