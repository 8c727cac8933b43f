"""``Randomness`` answers one question: what is random about this link, at these positions?

Calls, flights, theory, plots and data sets all ask it. A link has a key, from which its clusters
and rays are hashed, and a few ``Variates`` for its large-scale values. Spatial consistency decides
which links share these::

    in a call    key                     variates
    False        the link's number       hashed from the key
    True         mast and UAV's cell     the mast's fields, over the UAV's offset from it
    "both"       mast and UAV's cell     the example's fields, over both ends' positions
    frozen       the cell of both ends   the example's fields, over both ends' positions

    in a flight  key                     variates: always fields, over both ends' positions
    False        the link's number       the link's own
    True         both routes             those of the station's route
    "both"       both routes             the example's, as in a frozen model

A mast is a station's position, to the centimetre. Only a frozen model's flights have the same
fields as its calls.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sionna_uav.backend import DType, Table, Tensor, constant, loops, xp
from sionna_uav.core import checks, random
from sionna_uav.core.random import Stream
from sionna_uav.geometry.terminals import Terminals
from sionna_uav.randomness import cells
from sionna_uav.randomness.fields import NUM_WAVES, Field, Waves

# Metres. A straight route leaves such a cell every 16 m, and a step of a third of a wavelength
# still turns the phases as the Doppler shifts do.
_FROZEN_CELL = 24.0
# Along a flight, it ranks the stretches by their loss.
_STRETCHES_FIELD = Field(Stream.SCENE, 40.0, smooth=True)
_NUMBERS_AT_ONCE = 2**20


class Variates(NamedTuple):
    """The numbers behind a link's large-scale values. One that is not needed may be None.

    Attributes:
        shadow, k_factor: Standard normal.
        state: Uniform. The link has a line of sight where this is below the law's probability.
        fields: The model's own standard normal numbers, side by side on a last axis.
    """

    shadow: Tensor | None = None
    k_factor: Tensor | None = None
    state: Tensor | None = None
    fields: Tensor | None = None


@dataclass(frozen=True)
class Recipe:
    """What a model draws for each link, and what its links share.

    Attributes:
        fields: For each of the ``Variates`` that is drawn, by name, its fields.
        consistency: False, True or ``"both"``.
        frozen_seed: The seed of a frozen model.
        by_cell: Whether clusters belong to cells of both ends' positions. Under ``"both"``,
            stations that are close then share them, and a flight changes them from cell to cell.
    """

    fields: Mapping[str, tuple[Field, ...]]
    consistency: bool | str
    frozen_seed: int | None = None
    by_cell: bool = False

    @property
    def is_frozen(self) -> bool:
        return self.frozen_seed is not None

    @property
    def mutual(self) -> bool:
        """Whether each example has one set of fields, over the positions of both ends."""
        return self.consistency == "both"

    def field_dtype(self, dtype: DType) -> DType:
        """A model's own fields set angles, whose rounding becomes phase over many wavelengths."""
        return xp.float64 if "fields" in self.fields else dtype


class CallDraws(NamedTuple):
    """For each link of a call, over (batch, station, UAV).

    Attributes:
        key: Decides its clusters.
        ray_key: Decides the rays within those.
        cell: Under spatial consistency, the cell that it is in.
        at_centre: The variates at that cell's centre, for a model with fields of its own.
    """

    key: Tensor
    ray_key: Tensor
    variates: Variates
    cell: cells.Cells | None = None
    at_centre: Variates | None = None


class Randomness(NamedTuple):
    """All that is random about one call or flight. It is a pure function of its two keys.

    Attributes:
        key: Decides everything, unless there is a ``ray_salt``.
        ray_salt: Mixed into the rays' keys. It is new in each call of a held drop, and else 0.
    """

    recipe: Recipe
    key: Tensor
    ray_salt: Tensor

    @classmethod
    def of_call(cls, recipe: Recipe, held_key: Tensor | None, seed: Any) -> "Randomness":
        """A ``seed`` decides everything, in a held drop or a frozen model too."""
        seed = recipe.frozen_seed if seed is None else checks.seed_or_tensor(seed)
        if seed is not None:
            return cls._of(recipe, None, random.key_of(seed))
        return cls._of(recipe, held_key, random.fresh_key())

    @classmethod
    def of_drop(cls, recipe: Recipe, held_key: Tensor | None, seed: int) -> "Randomness":
        """To describe a model as it stands. The seed decides only what each call would draw."""
        seed = checks.seed(seed) if recipe.frozen_seed is None else recipe.frozen_seed
        return cls._of(recipe, held_key, random.key_of(seed))

    @classmethod
    def _of(cls, recipe: Recipe, held_key: Tensor | None, key: Tensor) -> "Randomness":
        if held_key is None:
            return cls(recipe, key, constant(0, xp.word))
        return cls(recipe, held_key, key)

    def in_a_call(
        self, terminals: Terminals, batch: Any, uav: Tensor, ground: Tensor, dtype: DType
    ) -> CallDraws:
        """For links between ``uav`` and ``ground``, ``[links, 3]``."""
        recipe, (num_uavs, num_stations) = self.recipe, terminals.counts
        if not recipe.consistency:
            key = random.fold(self.key, xp.arange(xp.shape(uav)[0]))
            return CallDraws(key, xp.bitwise_xor(key, self.ray_salt), _hashed(recipe, key))

        # From here on, a row is one example's station, with all of its UAVs.
        uav, ground = (xp.reshape(x, [-1, num_uavs, 3]) for x in (uav, ground))
        examples = random.fold(self.key, xp.arange(batch))[:, None]
        masts = cells.place_keys(examples, terminals.ground[..., :3])
        examples, masts = (
            xp.reshape(xp.broadcast_to(x, [batch, num_stations]), [-1, 1])
            for x in (examples, masts)
        )
        cell, rays = self._cells(examples, masts, uav, ground)

        def variates(uav: Tensor, ground: Tensor) -> Variates:
            points = xp.concat([uav, ground], -1) if recipe.mutual else uav - ground
            return _of_fields(recipe, (examples if recipe.mutual else masts)[:, 0], points, dtype)

        at_centre = variates(cell.uav, cell.ground) if "fields" in recipe.fields else None
        key, ray_key = (xp.reshape(x, [-1]) for x in (cell.key, xp.bitwise_xor(cell.key, rays)))
        return CallDraws(key, ray_key, variates(uav, ground), cell, at_centre)

    def in_a_flight(
        self, links: np.ndarray, routes: np.ndarray, same_clusters: bool
    ) -> "FlightDraws":
        """For the links of these numbers. ``routes`` names each pair's, ``[pairs, 2]``.

        With ``same_clusters``, every example takes the first one's clusters, and rays of its own.
        """
        recipe, (ray_keys, owners) = self.recipe, self._along(links, routes)
        if not same_clusters:
            return FlightDraws(recipe, ray_keys, ray_keys, owners)
        keys, first_owners = self._along(links % len(routes), routes)
        # Fields are shared only where they shape the clusters.
        shapes_clusters = recipe.by_cell or "fields" in recipe.fields
        return FlightDraws(recipe, keys, ray_keys, first_owners if shapes_clusters else owners)

    def _along(self, links: np.ndarray, routes: np.ndarray) -> tuple[Tensor, Tensor]:
        """Each flown link's key, and the key of its fields."""
        if not self.recipe.consistency:
            key = random.fold(self.key, links)
            return key, key
        example, pair = np.divmod(links, len(routes))
        examples = random.fold(self.key, example)
        masts = random.fold(examples, routes[pair, 1])
        owners = random.fold(examples if self.recipe.mutual else masts, Stream.FIELDS)
        return random.fold(masts, routes[pair, 0]), owners

    def _cells(
        self, examples: Tensor, masts: Tensor, uav: Tensor, ground: Tensor
    ) -> tuple[cells.Cells, Tensor]:
        """Each link's cell, and the key that tells its rays from those of others in that cell."""
        if self.recipe.is_frozen:
            return cells.at_both_ends(examples, uav, ground, (_FROZEN_CELL,) * 2), self.ray_salt
        if (
            self.recipe.by_cell and self.recipe.mutual
        ):  # Stations share their clusters, and still fade apart.
            cell = cells.at_both_ends(examples, uav, ground, (cells.SIZE,) * 2)
            return cell, xp.bitwise_xor(masts, self.ray_salt)
        return cells.around_masts(masts, uav, ground), self.ray_salt


class FlightDraws:
    """Some links' keys, and the waves of their fields, which are drawn once and kept.

    Attributes:
        keys, ray_keys: As in ``CallDraws``.
        owners: The keys of their fields. Links with one owner share their fields.
    """

    def __init__(self, recipe: Recipe, keys: Tensor, ray_keys: Tensor, owners: Tensor) -> None:
        self.keys, self.ray_keys, self.owners = Table(keys), Table(ray_keys), Table(owners)
        self._recipe = recipe
        self._fields = _of_a_flight(recipe)
        self._waves = {name: self._drawn(own, owners) for name, own in self._fields.items()}

    @staticmethod
    def bytes_a_link(recipe: Recipe) -> int:
        return 24 + 8 * 7 * NUM_WAVES * sum(map(len, _of_a_flight(recipe).values()))

    def variates(self, links: Tensor, terminals: Tensor, dtype: DType) -> Variates:
        """All but the state, for links ``[rows]`` with both ends at ``[rows, n, 6]``."""
        names = [name for name in self._recipe.fields if name != "state"]
        return Variates(**{name: self.variate(name, links, terminals, dtype) for name in names})

    def variate(self, name: str, links: Tensor, terminals: Tensor, dtype: DType) -> Tensor:
        waves = Waves(*(xp.take(table.get(), links) for table in self._waves[name]))
        dtype = self._recipe.field_dtype(dtype)
        return _value(name, self._fields[name], waves, terminals, self._recipe.mutual, dtype)

    def _drawn(self, fields: tuple[Field, ...], owners: Tensor) -> list[Table]:
        keys, smooth = _field_keys(owners, fields), fields[0].smooth
        shapes = [(*keys.shape, size, NUM_WAVES) for size in (6, 1)]
        arrays, rows = [np.empty(x) for x in shapes], _NUMBERS_AT_ONCE // NUM_WAVES // 8
        for start in range(0, len(arrays[0]), rows):
            some = keys[start : start + rows]
            # A frozen model's flights have the fields of its calls.
            as_in_a_call = smooth or self._recipe.is_frozen
            waves = Waves.draw(some, 6, smooth) if as_in_a_call else Waves.draw_finely(some[:, 0])
            for array, values in zip(arrays, waves, strict=True):
                array[start : start + rows] = xp.to_numpy(values).reshape(-1, *array.shape[1:])
        return [Table(array) for array in arrays]


def _of_a_flight(recipe: Recipe) -> dict[str, tuple[Field, ...]]:
    return dict(recipe.fields) | ({"stretches": (_STRETCHES_FIELD,)} if recipe.by_cell else {})


def _hashed(recipe: Recipe, keys: Tensor) -> Variates:
    """Each link's own numbers, independent of all others'."""
    found, drawn = Variates(), recipe.fields.keys()
    if drawn & {"shadow", "state"}:
        streams = [Stream.SHADOW, Stream.SHADOW_ANGLE, Stream.STATE]
        *pair, state = xp.unstack(random.uniform(keys[:, None], streams), -1)
        found = Variates(random.gaussian(*pair), state=state)
    if "k_factor" in drawn:
        numbers = random.uniform(keys[:, None], [Stream.K_FACTOR, Stream.K_FACTOR_ANGLE])
        found = found._replace(k_factor=random.gaussian(*xp.unstack(numbers, -1)))
    if "fields" in drawn:
        own = _field_keys(keys, recipe.fields["fields"])
        numbers = random.uniform(own[..., None], [0, 1])
        found = found._replace(fields=random.gaussian(*xp.unstack(numbers, -1)))
    return found


def _of_fields(recipe: Recipe, owners: Tensor, points: Tensor, dtype: DType) -> Variates:
    """For each of ``owners``, ``[n]``, its fields at ``points``, ``[n, m, 3 or 6]``, as links."""
    if not recipe.fields:
        return Variates()
    dtype = recipe.field_dtype(dtype)

    def block(rows: Tensor, inputs: Any) -> list[Tensor]:
        keys, places, found = *(xp.take(x, rows) for x in inputs), []
        for name, own in recipe.fields.items():
            waves = Waves.draw(_field_keys(keys, own), points.shape[-1], own[0].smooth)
            found.append(_value(name, own, waves, places, recipe.mutual, dtype))
        return found

    count = max(map(len, recipe.fields.values()))
    limit = max(1, _NUMBERS_AT_ONCE // (NUM_WAVES * count * (points.shape[1] + 8)))
    inputs, dtypes = (random.fold(owners, Stream.FIELDS), points), [xp.float64] * len(recipe.fields)
    values = loops.in_blocks(block, inputs, xp.shape(owners)[0], limit, dtypes)
    by_link = (xp.reshape(x, [-1, *x.shape[2:]]) for x in values)
    return Variates(**dict(zip(recipe.fields, by_link, strict=True)))


def _field_keys(owners: Tensor, fields: tuple[Field, ...]) -> Tensor:
    return random.fold(owners[:, None], [field.stream for field in fields])


def _value(
    name: str, fields: tuple[Field, ...], waves: Waves, points: Tensor, mutual: bool, dtype: DType
) -> Tensor:
    """The variate of that name, ``[n, m]``, from waves ``[n, fields, ...]`` at ``[n, m, ...]``."""
    # A law's distance may be a tensor.
    distances = xp.reshape(xp.asarray([x.distance for x in fields], dtype=xp.float64), [-1, 1, 1])
    normal = waves.at(points[:, None] / distances, fields[0].smooth, mutual, dtype)
    if name == "fields":
        return xp.matrix_transpose(normal)
    return to_uniform(normal[:, 0]) if name == "state" else normal[:, 0]


def to_uniform(normal: Tensor) -> Tensor:
    """The share of standard normal numbers that lie below these."""
    return xp.erfc(normal * -math.sqrt(0.5)) / 2
