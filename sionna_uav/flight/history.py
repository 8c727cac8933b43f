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
from sionna_uav.geometry import swarm
from sionna_uav.geometry.birth_death import BirthDeath, Slots
from sionna_uav.geometry.vectors import Pose, Poses, Positions
from sionna_uav.large_scale.fields import NUM_WAVES, RandomField
from sionna_uav.large_scale.sampler import LargeScaleSampler, LargeScaleValues, Variates
from sionna_uav.rays.angular import PlaneWaves
from sionna_uav.rays.chunk import LinkChunk, Milestone, Odometer, population
from sionna_uav.rays.model import RayModel

_MOST_BYTES = 8 * 2**30
_RAYS_AT_ONCE = 2**18
_METRES_A_ROW = 64


class History:
    """Links run over (batch, station, UAV)."""

    def __init__(
        self,
        model: RayModel,
        sampler: LargeScaleSampler,
        course: Course,
        batch_size: int,
        seed: Tensor,
        same_clusters: bool,
        spatial_consistency: bool | str,
    ) -> None:
        self.model, self.sampler, self.course = model, sampler, course
        self.num_links = batch_size * course.num_pairs
        keys = field_keys = random.fold(seed, xp.arange(self.num_links))
        if spatial_consistency:
            keys, field_keys = _shared_keys(seed, batch_size, course)
        if mutual := spatial_consistency == "both":  # One field for each example.
            examples = random.fold(seed, xp.arange(self.num_links) // course.num_pairs)
            field_keys = random.fold(examples, Stream.FIELDS)
        self._keys = Table(keys)
        self._check_size()
        self._fields = {
            stream: RandomField.draw(field_keys, stream, float(xp.to_numpy(distance)), mutual)
            for stream, distance in sampler.correlation_distances.items()
        }
        self._states = self._tabulate_states() if sampler.draws_state else None
        if model.birth_death is not None:
            # About two births lie between a checkpoint and any distance.
            self._spacing = max(2 / max(model.birth_death.births_per_metre, 1e-9), 1.0)
            if same_clusters:
                keys = xp.take(keys, np.arange(self.num_links) % course.num_pairs)
            self._checkpoints = self._tabulate_births(model.birth_death, keys)
        self._doppler_tables = self._tabulate_doppler()

    def set_dtype(self, dtype: DType) -> None:
        """Gives coefficients in ``dtype`` from now on. The tables are float64, and serve either."""
        if dtype != self.model.config.dtype:
            self.model = replace(self.model, config=replace(self.model.config, dtype=dtype))

    def chunk(
        self, times: Tensor, which: Tensor, links: Tensor
    ) -> tuple[LinkChunk, LargeScaleValues]:
        """Row r is link ``links[r]`` at the instants ``times[which[r]]``."""
        course, pairs = self.course, links % self.course.num_pairs
        poses = course.poses(times, which, pairs)
        travelled = course.travelled(xp.take(times, which), pairs)
        uav, ground = (end[:, 0, :, :, 0] for end in poses.positions)
        variates = self._variates(links, xp.concat([uav, ground], -1))
        values = self.sampler.values(uav, ground, self._state(links, travelled), variates)
        if course.is_swarm:
            values = values.without(swarm.to_itself(links, course.num_uavs)[:, None])
        metre = xp.astype(travelled, xp.index)
        row = (links[:, None] * course.num_milestones + metre)[:, None]
        milestone = Milestone(self._positions(links, metre), row, self._doppler_tables)
        own = values.amplitude(), values.k_factor_db, values.los
        return self._chunk(links, poses, travelled, milestone, *own), values

    def _chunk(
        self, links: Tensor, poses: Poses, travelled: Tensor, milestone: Milestone, *values: Any
    ) -> LinkChunk:
        """``values`` are the gain, K and the state, each ``[rows, times]`` like ``travelled``."""

        def columns_at(metres: Tensor) -> Tensor:
            flat = xp.reshape(metres, [-1, metres.shape[1] * metres.shape[2]])
            return self.course.positions_after(flat, links % self.course.num_pairs)

        def positions_at(metres: Tensor) -> Positions:
            return Positions.of_columns(xp.reshape(columns_at(metres), [-1, *metres.shape[1:], 6]))

        def shadow_variate_at(metres: Tensor) -> Tensor:
            shadow = self._variates(links, columns_at(metres)).shadow
            assert shadow is not None
            return xp.reshape(shadow, [-1, *metres.shape[1:]])

        clusters, birth_death = None, self.model.birth_death
        if birth_death is not None:
            middle = (travelled[:, :1] + travelled[:, -1:]) / 2
            row = xp.astype(middle[:, 0] / self._spacing, xp.index) * self.num_links + links
            slots = Slots(*(xp.take(table.get(), row) for table in self._checkpoints))
            slots = birth_death.advance(slots, middle)
            clusters = population(slots, travelled[:, None], positions_at(slots.birth[..., None]))
        key, start = xp.take(self._keys.get(), links[:, None, None]), self._positions(links, 0)
        columns: list[Any] = [x if x is None else x[:, None] for x in values]
        gain, k_db, los = columns
        odometer = Odometer(travelled[:, None], positions_at, shadow_variate_at)
        return LinkChunk(
            key, key, poses, start, gain, k_db, los, clusters, True, milestone, odometer
        )

    def _variates(self, links: Tensor, terminals: Tensor) -> Variates:
        fields = (self._fields.get(stream) for stream in (Stream.SHADOW, Stream.K_FACTOR))
        return Variates(*(x and x.at(links, terminals, self.model.config.dtype) for x in fields))

    def _columns(self, links: Tensor, metres: Any) -> Tensor:
        """Both terminals at the milestones ``metres``, as ``[rows, n, 6]``."""
        table, pairs = self.course.milestones.get(), links[:, None] % self.course.num_pairs
        return xp.take(xp.reshape(table, [-1, 6]), pairs * self.course.num_milestones + metres)

    def _positions(self, links: Tensor, metres: Any) -> Positions:
        return Positions.of_columns(self._columns(links, metres)[:, None])

    def _state(self, links: Tensor, travelled: Tensor) -> Tensor | None:
        if self._states is None:
            return None
        before, after, share = neighbours(self._states, links, travelled)
        return before + (after - before) * (share * share * (3 - 2 * share))

    def _tabulate_states(self) -> Table:
        """The state at every metre, so that a change fades over one, whatever brings it about."""
        field = self._fields[Stream.STATE]

        def value(links: Tensor, metres: Tensor) -> list[Tensor]:
            return [field.at(links, self._columns(links, metres), xp.float64)]

        places = self.course.milestones.get()
        probability = self.sampler.los_probability(places[..., :3], places[..., 3:])
        (values,) = self._at_every_milestone(value, 1, NUM_WAVES)
        draws = special.ndtr(values).reshape(-1, *places.shape[:2])
        return Table((draws < xp.to_numpy(probability)).reshape(self.num_links, -1), xp.float64)

    def _tabulate_doppler(self) -> dict[int, Table]:
        """The Doppler integrals that have no closed form, up to every metre, for each cluster."""
        config, sizes = self.model.config, self._table_sizes()

        def steps(links: Tensor, metres: Tensor) -> list[Tensor]:
            columns, travelled = self._columns(links, metres), xp.astype(metres, xp.float64)
            # Only positions matter here, and of the large-scale values only what a scene sees.
            poses = Poses(*(Pose(x, x, x) for x in Positions.of_columns(columns[:, None])))
            before = Milestone(self._positions(links, xp.maximum(metres - 1, 0)), metres, {})
            varies = self.sampler.k_factor_std_db > 0
            variates = self._variates(links, columns) if varies else Variates()
            state = self._state(links, travelled)
            seen = self.sampler.for_scene(columns[..., :3], columns[..., 3:], state, variates)
            chunk = self._chunk(links, poses, travelled, before, xp.ones_like(travelled), *seen)
            sources = self.model.rays(chunk).sources
            found = [sources[number].draw(config).step_of_table()[..., 0, :] for number in sizes]
            return [xp.permute_dims(x, [0, 2, 1, 3]) for x in found]

        # A birth changes a plane wave's angles, and a row has only one set of clusters.
        by_angle = any(isinstance(x, PlaneWaves) for x in self.model.template.sources)
        most = 1 if by_angle and self.model.birth_death is not None else _METRES_A_ROW
        tables = self._at_every_milestone(steps, len(sizes), sum(sizes.values()), most)
        return {
            number: Table(np.cumsum(table, 1).reshape(-1, table.shape[-1]))
            for number, table in zip(sizes, tables, strict=True)
        }

    def _tabulate_births(self, birth_death: BirthDeath, keys: Tensor) -> list[Table]:
        """The slots at evenly spaced distances: rows run over (checkpoint, link)."""
        distances = np.arange(self.course.num_milestones // self._spacing + 1) * self._spacing
        first = birth_death.start(keys[:, None])
        tables = loops.scan(birth_death.advance, xp.asarray(distances), first)
        return [Table(xp.reshape(table, [-1, table.shape[-1]])) for table in tables]

    def _at_every_milestone(
        self, function: Callable[..., Any], outputs: int, rays: int, most: int = _METRES_A_ROW
    ) -> list[np.ndarray]:
        """``function(links [rows], metres [rows, n])``, as arrays ``[links, metres, ...]``.

        A row is one link over at ``most`` so many metres, for which its ``rays`` are drawn once.
        """
        count = self.course.num_milestones
        runs = ceil_div(count, most)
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

    def _table_sizes(self) -> dict[int, int]:
        """For each cluster that needs a table, by its number, how many rays are in it."""
        config, sources = self.model.config, self.model.template.sources
        sizes = [len(x.paths.indices) * x.num_tabulated(config) for x in sources]
        return {number: size for number, size in enumerate(sizes) if size}

    def _check_size(self) -> None:
        size = 8 * sum(self._table_sizes().values()) * self.num_links * self.course.num_milestones
        if size > _MOST_BYTES:
            raise ValueError(
                f"this flight needs {size / 2**30:.3g} GiB of tables for {self.num_links} links "
                f"over {self.course.num_milestones} m, and at most {_MOST_BYTES // 2**30} are "
                "allowed: lower batch_size, or fly a shorter trajectory"
            )


def _shared_keys(seed: Tensor, batch_size: int, course: Course) -> tuple[Tensor, Tensor]:
    """Each link's key, which follows from both routes, and its mast's, from the station's alone."""
    uav, station = course.route_numbers().T
    masts = random.fold(random.fold(seed, xp.arange(batch_size))[:, None], station)
    fields = random.fold(masts, Stream.FIELDS)
    return xp.reshape(random.fold(masts, uav), [-1]), xp.reshape(fields, [-1])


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
