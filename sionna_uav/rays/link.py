"""Some links over a few instants: as a call or a flight hands them on, and as a scene sees them."""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from sionna_uav.backend import Table, Tensor, xp
from sionna_uav.core import checks, random
from sionna_uav.geometry.vectors import Endpoints, Poses, Positions
from sionna_uav.randomness.source import Variates
from sionna_uav.rays.scene import Population, Scene

_ORDERS = 2**12


class Elsewhere(NamedTuple):
    """A link at other positions. Only a model with fields has other variates and K there."""

    positions: Positions
    variates: Variates | None = None
    k_factor_db: Tensor | None = None


class Past(NamedTuple):
    """The last place at which the rays' Doppler integrals are known.

    In a call that is the start, where they are 0. In a flight it is the last whole metre.

    Attributes:
        moving: The ends that can have moved since: 0 is the UAV, and 1 the station.
        row: In a flight, that metre's row in the tables, ``[links, 1, times]``.
        tables: For each cluster that needs one, by number: metres ``[rows · paths, rays]``.
    """

    link: Elsewhere
    moving: tuple[int, ...] = (0, 1)
    row: Tensor | None = None
    tables: Mapping[int, Table] | None = None


class Stretches(NamedTuple):
    """In a flight, the parts of the route that lie in one cell of space and in one state.

    Over one metre, each stretch gives way to the next. So two can matter at once, and they lie on
    the axis of paths: first the one with an even number, and then the one with an odd number.

    Attributes:
        presence: From 1 within a stretch, evenly down to 0 a metre later. The two sum to 1.
        los: The stretch's state, 0 or 1.
        key: Its random key.
        centre: The terminals at its cell's centre, which is the same on any route.
        middle: The terminals half-way through it.
        reach: The greatest distance of the UAV, and of the station, from ``middle``.
        field, field_here: One smooth standard normal field, at ``centre`` and at the link itself.
    """

    presence: Tensor
    los: Tensor
    key: Tensor
    centre: Endpoints
    middle: Endpoints
    reach: tuple[Tensor, ...]
    field: Tensor
    field_here: Tensor


class LinkChunk(NamedTuple):
    """The engine's record. Numbers are ``[links, 1, times]``, with 1 where nothing changes.

    Attributes:
        key, ray_key, variates: From ``Randomness``.
        poses: The terminals at the chunk's instants.
        start: Where they were at time 0.
        gain: The large-scale gain in amplitude.
        k_factor_db, los, population, fields_at_birth, stretches: As in ``Link``.
        cell: In a call with spatial consistency, the link at its cell's centre.
        past: None if no time has passed since the ``start``.
    """

    key: Tensor
    ray_key: Tensor
    variates: Variates
    poses: Poses
    start: Positions
    gain: Tensor
    k_factor_db: Tensor | None
    los: Tensor
    cell: Elsewhere | None = None
    past: Past | None = None
    population: Population | None = None
    fields_at_birth: Tensor | None = None
    stretches: Stretches | None = None

    def link(self, terminals: Endpoints) -> "Link":
        """What a model's ``scene`` is given."""
        share = None
        if self.k_factor_db is not None:
            share = self.los * xp.sigmoid(self.k_factor_db * (math.log(10) / 10))  # K/(K + 1)
        return Link(terminals, self.los, share, self.population, self)

    def with_variates_of(self, place: Elsewhere) -> "LinkChunk":
        if place.variates is None:
            return self
        return self._replace(variates=place.variates, k_factor_db=place.k_factor_db)

    def path_keys(self, number: int, count: int) -> Tensor:
        """``[links, count, 1]``, for the paths of the scene's cluster of that ``number``."""
        first = (random.Stream.CLUSTERS + number) << 20
        return random.fold(self.ray_key, first + np.arange(count)[:, None])

    def reported(self, scene: Scene) -> list[Tensor]:
        """``Scene.reported``, each as ``[links, times]``."""
        zeros = xp.zeros_like(self.los)
        return [(x + zeros)[:, 0] for x in scene.reported]


class Link(NamedTuple):
    """Some links at some instants: what a model's ``scene`` is given.

    Tensors are float64 and ``[links, 1, times]``, unless their description says otherwise.

    Attributes:
        terminals: Where the ``uav`` and the ``ground`` station are, each as ``x``, ``y`` and ``z``.
        los: 1 with a line of sight and 0 without. In a flight, it goes from one to the other over
            a metre.
        los_share: The line of sight's share of the power, ``los``·K/(K + 1). It is ``None`` if
            neither the user, the law nor the model gives a K-factor.
        population: The clusters of a model with births and deaths.
        chunk: The engine's own record of the links. A scene never needs it.

    Example:
        >>> class Model(GeometricModel):
        ...     def scene(self, link):
        ...         power = 1 - link.los_share
        ...         echo = AngularCluster(1, power, delay=100e-9 * (1 + link.uniform(0)))
        ...         return Scene(link.los_share, [echo])
        >>> delays = np.asarray(Model()(50, 1, 1e3)[1])[..., 1]
        >>> print(100e-9 < delays.min() < delays.max() < 200e-9)
        True
    """

    terminals: Endpoints
    los: Tensor
    los_share: Any
    population: Population | None = None
    chunk: LinkChunk = None  # type: ignore[assignment]

    @property
    def k_factor_db(self) -> Any:
        """The K-factor that the link has while it has a line of sight, or ``None``."""
        return self.chunk.k_factor_db

    @property
    def fields(self) -> list[Tensor]:
        """A standard normal number for each of the model's ``field_distances``.

        They are independent of each other. Under spatial consistency and in a flight, each changes
        smoothly with position.
        """
        return _unstacked(self.chunk.variates.fields)

    @property
    def fields_at_birth(self) -> list[Tensor]:
        """The ``fields`` at each birth in the ``population``: ``[links, slots, 1]``."""
        born = self.chunk.fields_at_birth
        return self.fields if born is None else _unstacked(born)

    @property
    def shadow_variate(self) -> Any:
        """For a model with fields, the standard normal number behind the link's shadowing loss."""
        return self.chunk.variates.shadow

    @property
    def cell_centre(self) -> Endpoints | None:
        """In a call with spatial consistency, the positions that nearby links have in common."""
        return self.chunk.cell and self.chunk.cell.positions.for_scene()

    @property
    def stretches(self) -> Stretches | None:
        """In a flight of `SiteChannel`, the parts of the route that the link is in."""
        return self.chunk.stretches

    def uniform(self, number: int, paths: int = 1, rays: int | None = None) -> Tensor:
        """The link's own random numbers in (0, 1), which hold for a whole call or flight.

        Each ``number`` gives others. Their shape is ``[links, paths, 1]``, and then ``rays``.
        """
        return self._uniform(number, paths, rays, 0)

    def normal(self, number: int, paths: int = 1, rays: int | None = None) -> Tensor:
        """Like ``uniform``, and independent of it, but from the standard normal distribution."""
        return random.gaussian(*(self._uniform(number, paths, rays, use) for use in (1, 2)))

    def ray_orders(self, paths: int, rays: int) -> list[Tensor]:
        """Three random orders of each path's rays, as indices ``[links, paths, 1, rays]``.

        They couple the rays' angles at random, as TR 38.901 7.5 does in its step 8.
        """
        picks = random.short_integers(self.chunk.path_keys(0, paths), np.array(0), 3)
        return [xp.take(_orders(rays).get(), pick % _ORDERS) for pick in picks]

    def _uniform(self, number: int, paths: int, rays: int | None, use: int) -> Tensor:
        shape, key = [checks.count("paths", paths), 1], self.chunk.key
        if rays is not None:
            shape, key = [*shape, checks.count("rays", rays)], xp.expand_dims(key, -1)
        first = random.Stream.SCENE << 56 | use << 52 | checks.index("number", number, 2**20) << 32
        return random.uniform(key, first + np.arange(np.prod(shape)).reshape(shape))


def per_ray(value: Any) -> Tensor:
    """A scene's ``[links, paths, times]``, or what broadcasts to it, with all five axes."""
    if not xp.is_tensor(value) or xp.kind(value) == "f":
        value = xp.asarray(value, dtype=xp.float64)
    return xp.reshape(value, [*[1] * (3 - value.ndim), *xp.shape(value), 1, 1])


def _unstacked(fields: Tensor | None) -> list[Tensor]:
    return [] if fields is None else list(xp.unstack(fields, -1))


@cache
def _orders(rays: int) -> Table:
    """Picking one of these costs far less than sorting random numbers."""
    # RandomState's stream, unlike a Generator's, is the same in every NumPy.
    return Table(np.argsort(np.random.RandomState(0).rand(_ORDERS, rays)))
