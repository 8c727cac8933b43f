"""The law whose state comes from a map, and whose losses come from another law."""

import math
import os
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from sionna_uav.backend import Tensor, entry, execution, xp
from sionna_uav.core import checks
from sionna_uav.files import geojson, source
from sionna_uav.files.building_tags import HeightReader
from sionna_uav.large_scale.al_hourani import AlHourani
from sionna_uav.large_scale.city import sources
from sionna_uav.large_scale.city.clearance import TOUCHING, least_clearance
from sionna_uav.large_scale.city.footprints import of_footprints
from sionna_uav.large_scale.city.height_map import HeightMap, cell_centres
from sionna_uav.large_scale.excess_loss import CITIES, ExcessLossLaw, street_limit
from sionna_uav.large_scale.law import LargeScaleLaw, Limit, unchecked
from sionna_uav.large_scale.link_geometry import LinkGeometry

Law = LargeScaleLaw | Mapping[str, Any] | None


class City(LargeScaleLaw):
    """A line of sight wherever the straight ray clears a map of heights. The ground is flat.

    Args:
        heights: ``[rows, columns]``, m, with 0 for open ground. Rows run north and columns east.
            At most 25 million cells.
        cell_size: m.
        corner: The south-west corner's x and y, m.
        law: Gives the loss, the shadowing and K in each state. By default ``AlHourani()``.
        softness: m. Above 0, the probability of a line of sight is 1/(1 + exp(−c/softness)), c
            being the ray's least vertical clearance over built cells. It then has gradients.

    Example:
        >>> city = City([[0, 0, 0], [0, 20, 0], [0, 0, 0]], cell_size=10)
        >>> np.asarray(city.line_of_sight([[28, 15, 30], [28, 15, 120]], [2, 15, 1.5])).tolist()
        [False, True]
    """

    def __init__(
        self,
        heights: Any,
        cell_size: float = 1.0,
        corner: Any = (0.0, 0.0),
        *,
        law: Law = None,
        softness: float = 0.0,
    ) -> None:
        self.softness = checks.number("softness", softness, 0)
        self.law = _as_law(law)
        self._map = HeightMap(heights, cell_size, corner)
        self._warned_of: set[str] = set()
        if not self.law.has_state:
            warnings.warn(
                f"{type(self.law).__name__} has one loss for both states, so a building's shadow "
                "takes away the direct ray but no power. AlHourani and TR36777 have two",
                stacklevel=checks.callers_level(),
            )

    @classmethod
    def random(
        cls,
        environment: str = "urban",
        size: float = 1000.0,
        seed: int = 0,
        *,
        cell_size: float = 1.0,
        law: Law = None,
        softness: float = 0.0,
    ) -> "City":
        """ITU-R P.1410's city: a grid of square buildings, with a crossroads at the origin.

        Args:
            environment: "suburban", "urban", "dense-urban" or "high-rise".
            size: The side of the square about the origin, m.
            seed: Decides the heights.
            cell_size, law, softness: As for `City`, but the default law is this environment's.
        """
        checks.choice("environment", environment, CITIES)
        corner, x, y = _square(size, cell_size)
        heights = sources.of_p1410(environment, x, y, cell_size, checks.seed(seed))
        law = AlHourani(environment) if law is None else law
        return cls(heights, cell_size, corner, law=law, softness=softness)

    @classmethod
    def from_scene(
        cls, scene: Any, cell_size: float = 1.0, *, law: Law = None, softness: float = 0.0
    ) -> "City":
        """A Sionna RT scene seen from above, in the scene's own coordinates.

        Its ground must be flat, and within 2 m of z = 0. Roads and pavements count as ground.

        Args:
            scene: A scene, its XML file, or the name of one of Sionna's, such as "munich".
            cell_size, law, softness: As for `City`.
        """
        heights, corner = sources.of_scene(scene, cell_size)
        return cls(heights, cell_size, corner, law=law, softness=softness)

    @classmethod
    def from_geojson(
        cls,
        path: str | os.PathLike[str],
        origin: Any,
        *,
        size: float = 2000.0,
        cell_size: float = 1.0,
        default_height: float | None = None,
        height_key: str | None = None,
        height_unit: str = "m",
        law: Law = None,
        softness: float = 0.0,
    ) -> "City":
        """Buildings' footprints, as OpenStreetMap and Overture export them.

        Args:
            path: A GeoJSON file, in longitude and latitude.
            origin: The (latitude, longitude) of x = y = 0, in degrees.
            size: The side of the square about the origin, m.
            default_height: Of a building without one, m. None is 10 m, with a warning.
            height_key: The property that holds the heights, if it is none of the usual ones.
            height_unit: Of heights that are bare numbers: "m", "ft" or "floors".
            cell_size, law, softness: As for `City`.
        """
        corner, x, y = _square(size, cell_size)
        reader = HeightReader(height_key, height_unit)
        footprints, doubts = geojson.read_footprints(path, origin, size, reader)
        heights, assumptions = of_footprints(footprints, x, y, default_height)
        source.tell(path, doubts + assumptions)
        return cls(heights, cell_size, corner, law=law, softness=softness)

    @property
    def heights(self) -> np.ndarray:
        """The map, ``[rows, columns]``, m. It is read-only."""
        view = self._map.heights.view()
        view.flags.writeable = False
        return view

    @property
    def cell_size(self) -> float:
        """m."""
        return self._map.cell_size

    @property
    def corner(self) -> tuple[float, ...]:
        """The south-west corner's x and y, m."""
        return tuple(self._map.corner.tolist())

    @property
    def shadow_correlation_distance(self) -> float:  # type: ignore[override]
        """The inner law's, m."""
        return self.law.shadow_correlation_distance

    @entry
    def height(self, x: Any, y: Any) -> Tensor:
        """The map's height at x and y, which broadcast, m. It is 0 off the map."""
        east, north = checks.finite("x", x), checks.finite("y", y)
        if checks.broadcast(east.shape, north.shape) is None:
            raise ValueError(
                f"x and y must have shapes that broadcast; got {tuple(east.shape)} and "
                f"{tuple(north.shape)}. For a grid, pass x and y[:, None]"
            )
        cells = self._map.in_cells(xp.stack(xp.broadcast_arrays(east, north), axis=-1))
        return xp.maximum(self._map.roof(self._map.index(*xp.unstack(cells, axis=-1))), 0.0)

    @entry
    def line_of_sight(self, uav_loc: Any, ground_loc: Any) -> Tensor:
        """Whether the straight ray clears the map, as bools ``[...]``, whatever the softness."""
        return self._clear(self._link(uav_loc, ground_loc))

    def parameters(self) -> dict[str, Any]:
        """The constructor's arguments, fit for JSON. The heights are compressed."""
        law = {"type": _name(type(self.law)), "parameters": self.law.parameters()}
        return self.summary() | {"heights": self._map.packed(), "law": law}

    def summary(self) -> dict[str, Any]:
        """The arguments, with a digest in place of the heights. A data set records these."""
        return {
            "heights": self._map.digest(),
            "cell_size": self.cell_size,
            "corner": list(self.corner),
            "law": self.law,
            "softness": self.softness,
        }

    def __repr__(self) -> str:
        (west, south), (rows, columns) = self.corner, self.heights.shape
        return (
            f"<{type(self).__name__} of {rows} × {columns} cells of {self.cell_size:g} m from "
            f"({west:g}, {south:g}), up to {self._map.top:.0f} m high, softness={self.softness:g}, "
            f"law={self.law!r}>"
        )

    def _los_probability(self, link: LinkGeometry) -> Tensor:
        if not self.softness:
            return xp.astype(self._clear(link), xp.float64)
        return xp.sigmoid(self._clearance(link, self.softness) / self.softness)

    def _clear(self, link: LinkGeometry) -> Tensor:
        return self._clearance(link, 0.0) >= -TOUCHING

    def _clearance(self, link: LinkGeometry, softness: float) -> Tensor:
        ends = xp.broadcast_arrays(link.uav_loc, link.ground_loc)
        uav, ground = (xp.reshape(end, [-1, 3]) for end in ends)
        least = least_clearance(self._map, uav, ground, softness)
        return xp.reshape(least, xp.shape(link.height_difference))

    def _path_loss_db(self, link: LinkGeometry, carrier_frequency: Any) -> Any:
        return self._in_each_state(self.law.path_loss_db, link, carrier_frequency)

    def _shadow_std_db(self, link: LinkGeometry) -> Any:
        return self._in_each_state(self.law.shadow_std_db, link)

    def _k_factor_db(self, link: LinkGeometry) -> Any:
        with unchecked():
            return self.law.k_factor_db(link.uav_loc, link.ground_loc)

    def _in_each_state(self, method: Any, link: LinkGeometry, *args: Any) -> tuple[Tensor, ...]:
        with unchecked():  # The city gives the inner law's warnings.
            ends = link.uav_loc, link.ground_loc
            return tuple(method(*ends, *args, los=state) for state in (True, False))

    def _limits(
        self, uav_loc: np.ndarray, ground_loc: np.ndarray, carrier_frequency: float | None
    ) -> list[Limit]:
        inner = self.law._limits(uav_loc, ground_loc, carrier_frequency)
        if isinstance(self.law, ExcessLossLaw):
            # That limit is the probability's, which the map replaces.
            street = street_limit(uav_loc, ground_loc, self.law.environment)[0]
            inner = [limit for limit in inner if limit[0] != street]
        limits = self._of_law(inner)
        for name, loc in (("a UAV", uav_loc), ("a station", ground_loc)):
            above = loc[..., 2] - self._map.height_under(loc)
            what = (
                f"{name} is inside a building, so its links are blocked: its height over the roof"
            )
            limits.append((what, above[above < -TOUCHING], 0.0, math.inf, "m"))
        for i, axis in enumerate("xy"):
            what = f"a link leaves the map, beyond which the ground is taken as open: {axis}"
            values = np.append(uav_loc[..., i], ground_loc[..., i])
            limits.append((what, values, self._map.corner[i], self._map.far_corner[i], "m"))
        return limits

    def _state_limits(
        self,
        uav_loc: np.ndarray,
        ground_loc: np.ndarray,
        carrier_frequency: float | None,
        los: np.ndarray | None,
    ) -> list[Limit]:
        if type(self.law)._state_limits is LargeScaleLaw._state_limits:
            return []
        if los is None:
            with execution.outside_graphs():
                los = xp.to_numpy(self._clear(LinkGeometry(uav_loc, ground_loc))).astype(float)
        return self._of_law(self.law._state_limits(uav_loc, ground_loc, carrier_frequency, los))

    def _of_law(self, limits: list[Limit]) -> list[Limit]:
        return [(f"with {type(self.law).__name__}, {x[0]}", *x[1:]) for x in limits]

    def _warn(self, breaches: list[str]) -> None:
        """Once for each limit, so that a link off the map does not hide a station indoors."""
        limits = {text.partition(" should be ")[0]: text for text in breaches}
        super()._warn([text for what, text in limits.items() if what not in self._warned_of])
        self._warned = False
        self._warned_of.update(limits)


def _square(size: float, cell_size: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The corner of a map about the origin, and its cells' x and y."""
    corner = np.full(2, -checks.positive("size", size) / 2)
    return corner, *cell_centres(corner, -corner, cell_size)


def _as_law(law: Law) -> LargeScaleLaw:
    if law is None:
        return AlHourani()
    if isinstance(law, LargeScaleLaw):
        return law
    if not isinstance(law, Mapping) or law.keys() != {"type", "parameters"}:
        raise TypeError(
            f"law must be a large-scale law, such as AlHourani(), or as a city's parameters() give "
            f"it; got {law!r}"
        )
    # Nothing is imported by name: JSON can only choose among the laws that are already defined.
    kinds = {_name(kind): kind for kind in _subclasses(LargeScaleLaw)}
    if law["type"] not in kinds:
        raise ValueError(f"the law {law['type']!r} is not defined: import it first, or pass law=")
    return kinds[law["type"]](**law["parameters"])


def _subclasses(kind: type[LargeScaleLaw]) -> Iterator[type[LargeScaleLaw]]:
    for subclass in kind.__subclasses__():
        yield subclass
        yield from _subclasses(subclass)


def _name(kind: type) -> str:
    """Our laws go by their public names, and a user's by its module too."""
    ours = kind.__module__.startswith("sionna_uav.")
    return kind.__name__ if ours else f"{kind.__module__}.{kind.__qualname__}"
