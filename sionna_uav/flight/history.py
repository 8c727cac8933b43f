"""All in a flight that depends on its past, tabulated once at every metre.

After that the channel at any time costs the same, in whatever order times are asked for.
"""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sionna_uav.backend import DType, Table, Tensor, execution, loops, xp
from sionna_uav.core.numerics import ceil_div, smoothstep
from sionna_uav.flight.course import Course, neighbours
from sionna_uav.flight.stretches import StretchTable
from sionna_uav.geometry import swarm
from sionna_uav.geometry.vectors import Pose, Poses, Positions
from sionna_uav.large_scale.sampler import LargeScaleSampler, LargeScaleValues
from sionna_uav.randomness.fields import NUM_WAVES
from sionna_uav.randomness.source import FlightDraws, Randomness, Variates
from sionna_uav.rays.births import Checkpoints, living_clusters
from sionna_uav.rays.link import Elsewhere, LinkChunk, Past
from sionna_uav.rays.model import RayModel
from sionna_uav.rays.scene import AngularCluster

_MOST_BYTES = 8 * 2**30
# Positions at the milestones, with the copies that the laws and their checks make of them.
_BYTES_A_MILESTONE = 4 * 48
_RAYS_AT_ONCE = 2**18
_METRES_A_ROW = 64


class History:
    """Links run over (batch, station, UAV).

    Under spatial consistency, the links of one example on one track have the same past. Tables have
    a row only for the first of them, which is called their *lead*.

    Attributes:
        chance: The law's probability of a line of sight, ``[tracks, metres]``, if a state is drawn.
    """

    def __init__(
        self,
        model: RayModel,
        sampler: LargeScaleSampler,
        course: Course,
        randomness: Randomness,
        batch_size: int,
        same_clusters: bool,
    ) -> None:
        self.model, self.sampler, self.course = model, sampler, course
        self.num_links, recipe = batch_size * course.num_pairs, randomness.recipe
        groups = course.track_of_pair if recipe.consistency else np.arange(course.num_pairs)
        _, lead_pairs, group_of_pair = np.unique(groups, return_index=True, return_inverse=True)
        self._num_leads = batch_size * len(lead_pairs)
        # The first check needs no table, so it refuses at once.
        self._check_size(randomness, course.least_length())
        self._check_size(randomness, course.num_milestones)

        examples = np.arange(batch_size)[:, None]
        self._lead_of_link = Table((examples * len(lead_pairs) + group_of_pair).ravel())
        self._track_of_lead = Table(np.tile(course.track_of_pair[lead_pairs], batch_size))
        leads = (examples * course.num_pairs + lead_pairs).ravel()
        self._draws = randomness.in_a_flight(leads, course.route_numbers(), same_clusters)

        places = course.milestones.numpy()
        self.chance, self._states, self._births, self._stretches = None, None, None, None
        if sampler.draws_state:
            self.chance = xp.to_numpy(sampler.los_probability(places[..., :3], places[..., 3:]))
            self._states = self._tabulate_states(self.chance)
        if model.birth_death is not None:
            keys = self._draws.keys.get()
            self._births = Checkpoints(model.birth_death, keys, course.num_milestones)
        if recipe.by_cell:
            self._stretches = self._tabulate_stretches()
        self._doppler_tables = self._tabulate_doppler()

    def set_dtype(self, dtype: DType) -> None:
        """Gives coefficients in ``dtype`` from now on. The tables are float64, and serve either."""
        if dtype != self.model.config.dtype:
            self.model = replace(self.model, config=replace(self.model.config, dtype=dtype))

    def chunk(
        self, times: Tensor, which: Tensor, links: Tensor
    ) -> tuple[LinkChunk, LargeScaleValues]:
        """Row r is link ``links[r]`` at the instants ``times[which[r]]``."""
        course, leads = self.course, xp.take(self._lead_of_link.get(), links)
        poses = course.poses(times, which, links % course.num_pairs)
        travelled = course.travelled(xp.take(times, which), self._tracks(leads))
        uav, ground = (end[:, 0, :, :, 0] for end in poses.positions)
        terminals = xp.concat([uav, ground], -1)
        variates = self._draws.variates(leads, terminals, self.model.config.dtype)
        values = self.sampler.in_a_state(uav, ground, self._state(leads, travelled), variates)
        if course.is_swarm:
            values = values.without(swarm.to_itself(links, course.num_uavs)[:, None])
        metre = xp.astype(travelled, xp.index)
        row = (leads[:, None] * course.num_milestones + metre)[:, None]
        then = self._at_milestone(leads, metre, variates, values.k_factor_db)
        past = Past(then, course.moving, row, self._doppler_tables)
        own = variates, values.amplitude(), values.k_factor_db, values.los
        return self._chunk(leads, poses, terminals, travelled, past, *own), values

    def _chunk(
        self,
        leads: Tensor,
        poses: Poses,
        terminals: Tensor,
        travelled: Tensor,
        past: Past,
        *values: Any,
    ) -> LinkChunk:
        """``values`` are the variates, the gain, K and the state, over ``[rows, times]``."""
        tracks, keys = self._tracks(leads), (self._draws.keys, self._draws.ray_keys)
        key, ray_key = (xp.take(table.get(), leads[:, None, None]) for table in keys)
        start = Positions.of_columns(self.course.at_milestones(tracks, 0)[:, None])
        variates, *large_scale = _with_path_axis(values)
        chunk = LinkChunk(key, ray_key, variates, poses, start, *large_scale)._replace(past=past)
        if self._stretches is not None:
            chunk = chunk._replace(stretches=self._stretches.at(leads, travelled, terminals))
        if self._births is None or self.model.birth_death is None:
            return chunk

        def positions_after(metres: Tensor) -> Positions:
            columns = self.course.positions_after(tracks, metres[..., 0])
            return Positions.of_columns(columns[:, :, None])

        earlier = self._births.before(leads, travelled[:, 0])
        born = living_clusters(self.model.birth_death, earlier, travelled[:, None], positions_after)
        chunk = chunk._replace(population=born)
        if not self.model.num_fields:
            return chunk
        birthplaces = xp.concat([*born.birthplace.uav, *born.birthplace.ground], -1)
        fields = self._draws.variate("fields", leads, birthplaces, xp.float64)
        return chunk._replace(fields_at_birth=fields[:, :, None])

    def _tracks(self, leads: Tensor) -> Tensor:
        return xp.take(self._track_of_lead.get(), leads)

    def _at_milestone(
        self, leads: Tensor, metre: Tensor, here: Variates, k_db: Tensor | None
    ) -> Elsewhere:
        terminals = self.course.at_milestones(self._tracks(leads), metre)
        positions = Positions.of_columns(terminals[:, None])
        if not (self.model.num_fields and self._by_angle):
            return Elsewhere(positions)
        there = self._draws.variates(leads, terminals, self.model.config.dtype)
        k_db = self.sampler.k_elsewhere(k_db, here, there)
        return Elsewhere(positions, *_with_path_axis((there, k_db)))

    @property
    def _by_angle(self) -> bool:
        return any(isinstance(x, AngularCluster) for x in self.model.template.scene.clusters)

    def _state(self, leads: Tensor, travelled: Tensor) -> Tensor | None:
        if self._states is None:
            return None
        before, after, share = neighbours(self._states, leads[:, None], travelled)
        return before + (after - before) * smoothstep(share)

    def _tabulate_states(self, chance: np.ndarray) -> Table:
        """The state at every metre, so that a change fades over one, whatever brings it about."""

        def uniform(leads: Tensor, metres: Tensor) -> list[Tensor]:
            terminals = self.course.at_milestones(self._tracks(leads), metres)
            return [self._draws.variate("state", leads, terminals, xp.float64)]

        (numbers,) = self._at_every_milestone(uniform, NUM_WAVES)
        return Table(numbers < chance[self._track_of_lead.numpy()], xp.float64)

    def _tabulate_stretches(self) -> StretchTable:
        places = self.course.milestones.numpy()[self._track_of_lead.numpy()]
        fixed = np.full(places.shape[:2], float(self.sampler.los is not False))
        states = fixed if self._states is None else self._states.numpy()
        field = functools.partial(self._draws.variate, "stretches", dtype=xp.float64)
        return StretchTable(self._draws.owners.get(), places, states, field)

    def _tabulate_doppler(self) -> dict[int, Table]:
        """The Doppler integrals that have no closed form, up to every metre, for each cluster."""
        config, sizes = self.model.config, self._table_sizes()
        if not sizes:
            return {}

        def steps(leads: Tensor, metres: Tensor) -> list[Tensor]:
            terminals = self.course.at_milestones(self._tracks(leads), metres)
            # Only positions matter here, and of the large-scale values only what a scene sees.
            poses = Poses(*(Pose(x, x, x) for x in Positions.of_columns(terminals[:, None])))
            travelled, variates = xp.astype(metres, xp.float64), Variates()
            if self.model.num_fields or self.sampler.k_factor_std_db:
                variates = self._draws.variates(leads, terminals, config.dtype)
            uav, ground = xp.split(terminals, 2, -1)
            k_db, los = self.sampler.for_scene(uav, ground, self._state(leads, travelled), variates)
            before = self._at_milestone(leads, xp.maximum(metres - 1, 0), variates, k_db)
            values = variates, xp.ones_like(travelled), k_db, los
            past = Past(before, self.course.moving)
            chunk = self._chunk(leads, poses, terminals, travelled, past, *values)
            sources = self.model.rays(chunk).sources
            found = [sources[number].step_of_table(config)[..., 0, :] for number in sizes]
            return [xp.permute_dims(x, [0, 2, 1, 3]) for x in found]

        # A birth changes a plane wave's angles, and a row has only one set of clusters.
        most = 1 if self._by_angle and self.model.birth_death is not None else _METRES_A_ROW
        arrays, tables = self._at_every_milestone(steps, sum(sizes.values()), most), {}
        for number in sizes:
            array = arrays.pop(0)
            tables[number] = Table(np.cumsum(array, 1, out=array).reshape(-1, array.shape[-1]))
        return tables

    def _at_every_milestone(
        self, function: Callable[..., Any], rays: int, most: int = _METRES_A_ROW
    ) -> list[np.ndarray]:
        """``function(leads [rows], metres [rows, n])``, as arrays ``[leads, metres, ...]``.

        A row is one lead over at ``most`` so many metres, for which its ``rays`` are drawn once.
        """
        count = self.course.num_milestones
        runs = ceil_div(count, most)
        length, total = ceil_div(count, runs), self._num_leads * runs
        limit = max(1, _RAYS_AT_ONCE // (length * rays + 512))

        def block(rows: Tensor) -> Any:
            metres = (rows % runs * length)[:, None] + xp.arange(length)
            return function(rows // runs, xp.minimum(metres, count - 1))

        # Tracing pays only for a long flight.
        run = execution.traced(block, xp.arange(1)) if total > 8 * limit else block
        arrays: list[np.ndarray] = []
        for rows in np.array_split(np.arange(total), ceil_div(total, limit)):
            parts = [xp.to_numpy(x) for x in run(xp.asarray(rows))]
            arrays = arrays or [np.empty((self._num_leads, count, *x.shape[2:])) for x in parts]
            metres = np.minimum((rows % runs * length)[:, None] + np.arange(length), count - 1)
            for array, part in zip(arrays, parts, strict=True):
                array[rows[:, None] // runs, metres] = part
        return arrays

    def _table_sizes(self) -> dict[int, int]:
        """For each cluster that needs a table, by its number, how many rays are in it."""
        config, sources = self.model.config, self.model.template.sources
        sizes = [len(x.paths.indices) * x.num_tabulated(config) for x in sources]
        return {number: size for number, size in enumerate(sizes) if size}

    def _check_size(self, randomness: Randomness, metres: float) -> None:
        recipe, births, course = randomness.recipe, self.model.birth_death, self.course
        a_metre = (
            8 * sum(self._table_sizes().values())
            + 24 * self.sampler.draws_state
            + (Checkpoints.bytes_a_metre(births) if births else 0)
            + StretchTable.BYTES * recipe.by_cell
        )
        a_lead = a_metre * (metres + 1) + FlightDraws.bytes_a_link(recipe)
        of_course = course.odometer_bytes + _BYTES_A_MILESTONE * course.num_tracks * (metres + 1)
        if (size := self._num_leads * a_lead + 16 * self.num_links + of_course) > _MOST_BYTES:
            raise ValueError(
                f"this flight needs {size / 2**30:.3g} GiB of tables for {self.num_links} links "
                f"over {metres:.0f} m, and at most {_MOST_BYTES // 2**30} are allowed: lower "
                "batch_size, or fly fewer or shorter trajectories"
            )


def _with_path_axis(values: Any) -> Any:
    return loops.map_structure(lambda x: x if x is None else x[:, None], values)


class FlightChunks:
    """A flight's ``Chunks`` at ``times``, ``[chunks, length]``. Rows run over (chunk, link)."""

    drifts = True

    def __init__(self, history: History, times: Tensor, step: Tensor) -> None:
        self._history, self._times, self.step = history, times, step
        self.num_rows, self.length = xp.shape(times)[0] * history.num_links, times.shape[1]

    def select(self, rows: Tensor) -> tuple[LinkChunk, None]:
        return self.with_values(rows)[0], None

    def with_values(self, rows: Tensor) -> tuple[LinkChunk, LargeScaleValues]:
        """For consecutive rows. Trajectories are read once for each chunk of time."""
        history, times = self._history, self._times
        links, count = history.num_links, xp.shape(times)[0]
        most = xp.shape(rows)[0] // links + 2
        if isinstance(most, int) and isinstance(count, int) and most >= count:
            return history.chunk(times, rows // links, rows % links)
        first = rows[0] // links
        near = xp.take(times, xp.minimum(first + xp.arange(most), count - 1))
        return history.chunk(near, rows // links - first, rows % links)
