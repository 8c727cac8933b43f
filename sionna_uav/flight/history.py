"""All that is random in a flight, or depends on its past, tabulated once.

After that the channel at any time costs the same, in whatever order times are asked for.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from sionna_uav.backend import DType, Table, Tensor, execution, loops, xp
from sionna_uav.core import random
from sionna_uav.core.numerics import ceil_div
from sionna_uav.core.random import Stream
from sionna_uav.flight.course import Course, neighbours
from sionna_uav.geometry.frames import Pair
from sionna_uav.geometry.lives import BirthDeath, Slots
from sionna_uav.large_scale.budget import Budget, Levels
from sionna_uav.large_scale.fields import NUM_WAVES, STATE_DISTANCE, RandomField
from sionna_uav.rays.closing import closed_on_moving, moves
from sionna_uav.rays.render import Renderer
from sionna_uav.rays.scatterers import draw_rays, origin_of, ray_counts
from sionna_uav.rays.stretch import Stretch, Waypoint, population

_MOST_BYTES = 8 * 2**30
_RAYS_AT_ONCE = 2**18
_METRES_A_ROW = 64


class History:
    """Links run over (batch, station, UAV)."""

    def __init__(
        self,
        renderer: Renderer,
        budget: Budget,
        course: Course,
        batch_size: int,
        seed: Tensor,
        same_clusters: bool,
        spatial_consistency: bool,
    ) -> None:
        self.renderer, self.budget, self.course = renderer, budget, course
        self.num_links = batch_size * course.num_pairs
        keys = field_keys = random.fold(seed, xp.arange(self.num_links))
        if spatial_consistency:
            keys, field_keys = _shared_keys(seed, batch_size, course)
        self._keys = Table(keys)
        self._check_size()
        self._shadowing = None
        if budget.law is not None and budget.draws_shadowing:
            distance = float(xp.to_numpy(budget.law.shadow_correlation_distance))
            self._shadowing = RandomField.draw(field_keys, Stream.SHADOW, distance)
        self._states = self._tabulate_states(field_keys) if budget.draws_state else None
        self._closed = self._tabulate_closing()
        if renderer.lives is not None:
            # About two births lie between a checkpoint and any distance.
            self._spacing = max(2 / max(renderer.lives.births_per_metre, 1e-9), 1.0)
            if same_clusters:
                keys = xp.take(keys, np.arange(self.num_links) % course.num_pairs)
            self._checkpoints = self._tabulate_lives(renderer.lives, keys)

    def set_dtype(self, dtype: DType) -> None:
        """Gives coefficients in ``dtype`` from now on. The tables are float64, and serve either."""
        if dtype != self.renderer.radio.dtype:
            self.renderer = replace(self.renderer, radio=replace(self.renderer.radio, dtype=dtype))

    def stretch(self, times: Tensor, which: Tensor, links: Tensor) -> tuple[Stretch, Levels]:
        """Row r is link ``links[r]`` at the instants ``times[which[r]]``."""
        course, pairs = self.course, links % self.course.num_pairs
        poses = course.poses(times, which, pairs)
        travelled = course.travelled(xp.take(times, which), pairs)
        levels = self._levels(links, poses[..., :6], travelled)
        metre = xp.astype(travelled, xp.index)
        waypoint = Waypoint(
            self._waypoint(pairs[:, None], metre),
            links[:, None] * course.num_waypoints + metre,
            self._closed,
        )
        clusters = None
        if self.renderer.lives is not None:
            middle = (travelled[:, :1] + travelled[:, -1:]) / 2
            row = xp.astype(middle[:, 0] / self._spacing, xp.index) * self.num_links + links
            slots = Slots(*(xp.take(table.get(), row) for table in self._checkpoints))
            slots = self.renderer.lives.advance(slots, middle)
            clusters = population(slots, travelled, course.positions_after(slots.birth, pairs))
        key, start = xp.take(self._keys.get(), links)[:, None], self._waypoint(pairs[:, None], 0)
        gain, k_factor_db = levels.amplitude(), levels.k_factor_db
        return Stretch(key, poses, start, gain, k_factor_db, levels.los, clusters, waypoint), levels

    def _waypoint(self, pairs: Tensor, metre: Any) -> Tensor:
        table = xp.reshape(self.course.waypoints.get(), [-1, 6])
        return xp.take(table, pairs * self.course.num_waypoints + metre)

    def _levels(self, links: Tensor, terminals: Tensor, travelled: Tensor) -> Levels:
        los = normal = None
        if self._shadowing is not None:
            normal = self._shadowing.at(links, terminals, self.renderer.radio.dtype)
        if self._states is not None:
            before, after, share = neighbours(self._states, links, travelled)
            los = before + (after - before) * (share * share * (3 - 2 * share))
        return self.budget.levels(terminals[..., :3], terminals[..., 3:], los, normal)

    def _tabulate_states(self, keys: Tensor) -> Table:
        """The state at every metre, so that a change fades over one, whatever brings it about."""
        field = RandomField.draw(keys, Stream.STATE, STATE_DISTANCE)

        def value(links: Tensor, metres: Tensor) -> list[Tensor]:
            places = self._waypoint(links[:, None] % self.course.num_pairs, metres)
            return [field.at(links, places, xp.float64)]

        places = self.course.waypoints.get()
        probability = self.budget.los_probability(places[..., :3], places[..., 3:])
        (values,) = self._at_every_waypoint(value, 1, NUM_WAVES)
        draws = special.ndtr(values).reshape(-1, *places.shape[:2])
        return Table((draws < xp.to_numpy(probability)).reshape(self.num_links, -1), xp.float64)

    def _tabulate_closing(self) -> dict[tuple[int, int], Table]:
        """The Doppler integrals of scatterers that follow the terminals, up to every metre."""
        renderer, wanted = self.renderer, self._moving_bounces()

        def increments(links: Tensor, metres: Tensor) -> list[Tensor]:
            # Metres go on a first axis, over which the rays broadcast.
            pairs, metres = links[:, None] % self.course.num_pairs, xp.matrix_transpose(metres)
            before, after = (
                self._waypoint(pairs, at[..., None]) for at in (xp.maximum(metres - 1, 0), metres)
            )
            key = xp.take(self._keys.get(), links)[:, None]
            stretch = renderer.anywhere(key, self._waypoint(pairs, 0))
            scene, results = renderer.scene(stretch.link()), []
            for number, index in wanted:
                cluster = scene.clusters[number]
                rows = xp.arange(xp.shape(links)[0] * cluster.num_paths)
                rays = draw_rays(renderer.radio, cluster, origin_of(stretch, cluster, number, rows))
                ends = (xp.take(x, rows // cluster.num_paths, axis=1) for x in (before, after))
                settled, bounce = rays.settled[index], cluster.lit[index]
                terms = closed_on_moving(bounce, settled, rays.ring_delay, *map(Pair.unpack, ends))
                shape = [metres.shape[0], -1, *wanted[number, index]]
                total = xp.reshape(sum(terms[1:], terms[0]), shape)
                results.append(xp.permute_dims(total, [1, 0, 2, 3]))
            return results

        steps = self._at_every_waypoint(increments, len(wanted), self._num_moving())
        return {
            name: Table(np.cumsum(table, 1).reshape(-1, table.shape[-1]))
            for name, table in zip(wanted, steps, strict=True)
        }

    def _tabulate_lives(self, lives: BirthDeath, keys: Tensor) -> Slots:
        """The slots at evenly spaced distances: rows run over (checkpoint, link)."""
        distances = np.arange(self.course.num_waypoints // self._spacing + 1) * self._spacing
        tables = loops.scan(lives.advance, xp.asarray(distances), lives.start(keys[:, None]))
        return Slots(*(Table(xp.reshape(table, [-1, table.shape[-1]])) for table in tables))

    def _at_every_waypoint(
        self, function: Callable[..., Any], outputs: int, rays: int
    ) -> list[np.ndarray]:
        """``function(links [rows], metres [rows, n])``, as arrays ``[links, metres, ...]``.

        A row is one link over some metres, so that its ``rays`` are drawn once for all of them.
        """
        count = self.course.num_waypoints
        runs = ceil_div(count, _METRES_A_ROW)
        length, total = ceil_div(count, runs), self.num_links * runs
        limit = max(1, _RAYS_AT_ONCE // (length * rays + 512))

        def block(rows: Tensor, _: None) -> Any:
            metres = (rows % runs * length)[:, None] + xp.arange(length)
            return function(rows // runs, xp.minimum(metres, count - 1))

        def run() -> list[Tensor]:
            return loops.in_blocks(block, None, total, limit, [xp.float64] * outputs)

        if not outputs:
            return []
        # Tracing pays only for a long flight.
        tables = map(xp.to_numpy, execution.traced(run)() if total > 8 * limit else run())
        return [x.reshape(self.num_links, -1, *x.shape[2:])[:, :count] for x in tables]

    def _moving_bounces(self) -> dict[tuple[int, int], tuple[int, int]]:
        """By (cluster, bounce), the paths and rays that need a table."""
        return {
            (number, index): (cluster.num_paths, count)
            for number, cluster in enumerate(self.renderer.outline.clusters)
            for index, count in enumerate(ray_counts(self.renderer.radio, cluster))
            if moves(cluster.lit[index])
        }

    def _num_moving(self) -> int:
        return sum(paths * count for paths, count in self._moving_bounces().values())

    def _check_size(self) -> None:
        size = 8 * self._num_moving() * self.num_links * self.course.num_waypoints
        if size > _MOST_BYTES:
            raise ValueError(
                f"this flight needs {size / 2**30:.3g} GiB of tables for {self.num_links} links "
                f"over {self.course.num_waypoints} m, and at most {_MOST_BYTES // 2**30} are "
                "allowed: lower batch_size, or fly a shorter trajectory"
            )


def _shared_keys(seed: Tensor, batch_size: int, course: Course) -> tuple[Tensor, Tensor]:
    """Each link's key, which follows from both routes, and its mast's, from the station's alone."""
    uav, station = course.route_numbers().T
    masts = random.fold(random.fold(seed, xp.arange(batch_size))[:, None], station)
    fields = random.fold(masts, Stream.FIELDS)
    return xp.reshape(random.fold(masts, uav), [-1]), xp.reshape(fields, [-1])
