"""The rays of many links, and each link's loss, K and spreads."""

import os
import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from sionna_uav.backend import tracer
from sionna_uav.core import checks
from sionna_uav.sites import conventions, lattice, placement, sources, storage, terrain, tracing


class AngleSpreads(NamedTuple):
    """RMS spreads in radians, in the world's frame, each ``[links]``."""

    uav_azimuth: np.ndarray
    uav_elevation: np.ndarray
    ground_azimuth: np.ndarray
    ground_elevation: np.ndarray


class Multipath:
    """The rays of many links, from a ray tracer or a sounder, in NumPy.

    Each argument becomes a read-only attribute. A link's rays are put in order: the direct ray if
    there is one, the others by falling power, and then the empty slots, in which all is 0. Delays
    then count from the link's first arrival. ``len`` counts the links, and an index picks some.

    Args:
        uav_loc, ground_loc: ``[links, 3]``, or ``[3]`` for an end that stays put; m. On terrain,
            z may be negative.
        carrier_frequency: Hz.
        gain: ``[links, rays]``, like the next five. The complex amplitude between isotropic
            vertical elements, with the path loss and the carrier's phase. 0 for an empty slot.
        delay: s, from any zero.
        uav_azimuth, uav_elevation, ground_azimuth, ground_elevation: From that terminal toward its
            scatterer, in rad: counter-clockwise from +x, and up from the horizon.
        los: ``[links]``: whether there is a direct ray. By default, whether the first arrival lies
            within 1° of the line between the ends, at both.
        polarisation: ``[links, rays, 2, 2]``, or None. Each ray's complex amplitudes from the UAV's
            θ and φ (columns) to the station's (rows). These are the world's unit vectors, for the
            direction from each end outward. ``polarisation[..., 0, 0]`` is ``gain``, and a direct
            ray in free space is ``gain * diag(1, -1)``. A slot is empty only if all four are 0.
        first_arrival: ``[links]``, or None. The time of flight of each link's first ray, s. For a
            link without a ray it becomes that of the straight line.
        spacing: The distance between neighbouring UAV positions on a route or a grid, m, or None.
        ground_level: ``[links]`` or one number: the ground's z under the station; by default 0.

    Example:
        A UAV overhead, with a direct ray and one off the ground:

        >>> down = -np.pi / 2
        >>> link = Multipath(
        ...     [0, 0, 100], [0, 0, 15], 2e9, gain=[[1e-4, 1e-5j]], delay=[[0, 100e-9]],
        ...     uav_azimuth=[[0, 0]], uav_elevation=[[down, down]],
        ...     ground_azimuth=[[0, 0]], ground_elevation=[[-down, down]],
        ... )
        >>> print(link.los, link.path_loss_db.round(), link.k_factor_db.round())
        [ True] [80.] [20.]
    """

    uav_loc: np.ndarray
    ground_loc: np.ndarray
    carrier_frequency: float
    gain: np.ndarray
    delay: np.ndarray
    uav_azimuth: np.ndarray
    uav_elevation: np.ndarray
    ground_azimuth: np.ndarray
    ground_elevation: np.ndarray
    los: np.ndarray
    polarisation: np.ndarray | None = None
    first_arrival: np.ndarray | None = None
    spacing: float | None = None
    ground_level: np.ndarray

    def __init__(
        self,
        uav_loc: Any,
        ground_loc: Any,
        carrier_frequency: float,
        *,
        gain: Any,
        delay: Any,
        uav_azimuth: Any,
        uav_elevation: Any,
        ground_azimuth: Any,
        ground_elevation: Any,
        los: Any = None,
        polarisation: Any = None,
        first_arrival: Any = None,
        spacing: float | None = None,
        ground_level: Any = None,
    ) -> None:
        given = gain, delay, uav_azimuth, uav_elevation, ground_azimuth, ground_elevation
        fields = dict(zip(conventions.RAY_FIELDS, given, strict=True))
        fields.update(uav_loc=uav_loc, ground_loc=ground_loc, carrier_frequency=carrier_frequency)
        fields.update(los=los, polarisation=polarisation, first_arrival=first_arrival)
        self._fill(fields | {"spacing": spacing, "ground_level": ground_level}, from_user=True)

    @classmethod
    def _of(cls, fields: sources.Fields) -> "Multipath":
        """From our own rays, whose level and heights need no second guess."""
        site = cls.__new__(cls)
        site._fill(fields, from_user=False)
        return site

    def _fill(self, fields: sources.Fields, from_user: bool) -> None:
        carrier = checks.carrier(fields["carrier_frequency"])
        rays = conventions.checked_rays(fields)
        filled = conventions.is_filled(rays)
        uav, ground = conventions.checked_ends(fields["uav_loc"], fields["ground_loc"], len(filled))
        distance = np.linalg.norm(uav - ground, axis=1)
        if from_user:
            conventions.check_heights(rays, uav, ground)
        los, direct = conventions.direct_rays(rays, uav - ground, fields["los"])

        rank = np.where(filled, np.abs(rays["gain"]), -1)
        rank[los, direct[los]] = np.inf
        order = np.argsort(-rank, axis=1, kind="stable")[:, : max(1, filled.sum(1).max())]
        arrays = {name: x[np.arange(len(x))[:, None], order] for name, x in rays.items()}
        arrays |= {"uav_loc": uav, "ground_loc": ground, "los": los}
        arrays["ground_level"] = conventions.checked_ground_level(
            fields.get("ground_level"), len(los)
        )
        if from_user:
            conventions.check_amplitudes(arrays["gain"][:, 0], los, distance, carrier)

        if (times := fields.get("first_arrival")) is not None:
            has_ray = filled.sum(1) > 0
            arrays["first_arrival"] = conventions.checked_first_arrival(times, distance, has_ray)
        if (spacing := fields.get("spacing")) is not None:
            spacing = checks.positive("spacing", spacing)
        for array in arrays.values():
            array.flags.writeable = False
        absent = dict.fromkeys(conventions.OPTIONAL)
        vars(self).update(absent | arrays, carrier_frequency=carrier, spacing=spacing)

    @classmethod
    def trace(
        cls,
        scene: Any,
        carrier_frequency: float,
        *,
        ground: Any,
        uav: Any = None,
        num_links: int | None = None,
        seed: int = 0,
        distance: Any = None,
        height: Any = None,
        keep_metal: bool = False,
        progress: bool = True,
        region: Any = None,
        spacing: float | None = None,
        max_links: int = lattice.MAX_LINKS,
    ) -> "Multipath":
        """Traces links with Sionna RT, and leaves the scene as it was.

        The solver follows three bounces, with diffraction and without transmission, from 100,000
        samples at the ground end. A second solve restores the single reflections that the first
        drops by chance. Drawn ground ends lie in the middle 55% of the scene: in the street, 2 m
        or more from a wall, or over a roof that is 14 to 26 m high. UAVs are 5 m clear of roofs.

        Positions are in the scene's own coordinates, so z may be negative. Drawn heights count from
        the local ground. After Ctrl-C, the links that are done are returned with a warning.

        Args:
            scene: A Sionna RT scene, its XML file, or the name of one of Sionna's: ``"munich"``.
            carrier_frequency: Hz.
            ground: ``"street"``, 1.5 m high; ``"rooftop"``, 5 m above a roof; or positions.
            uav: Positions, or by default 16 drawn ones for each drawn ground end. They pair with
                ground positions by broadcasting. A drawn ground end is linked to all of them.
                Or a `Trajectory` or a list of them, which is traced from each ground position.
            num_links: 2,000 by default, unless both ends are positions. Routes and regions set
                their own number, and ``"street"`` or ``"rooftop"`` then draws one ground end.
            seed: For the positions and the solver.
            distance, height: Of drawn UAVs, each one number or (low, high): horizontally from the
                ground end, 20 to 400 m, and above the ground, 30 to 150 m. If neither is given,
                every fourth UAV is 5 to 1000 m away and 10 to 300 m high instead.
            keep_metal: By default metal is traced as concrete, since Sionna's cities have metal
                roofs throughout, which bring K down to 0 dB.
            progress: Shows the number of links, and then the count, on standard error.
            region: In place of ``uav``, the lowest and the highest corner of a grid, ``[2, 3]``, m.
                Points in buildings or under the ground are left out. Equal heights give a plane.
            spacing: Between the points of routes or a region, m. Where neighbours differ in their
                LoS state, points are added down to a quarter of it.
            max_links: Routes or a region with more links than this are refused before any solve.
        """
        carrier, rng = checks.carrier(carrier_frequency), np.random.default_rng(checks.seed(seed))
        switches = checks.flag("keep_metal", keep_metal), checks.flag("progress", progress)
        lattices, ranges = lattice.lattices(uav, region), {"distance": distance, "height": height}
        if bool(lattices) != (spacing is not None):
            raise TypeError(
                "A Trajectory or a region needs spacing, in m, and nothing else takes it"
            )
        if spacing is None:
            scene = tracer.as_scene(scene)
            ends = placement.place_links(scene, ground, uav, num_links, ranges, rng)
        else:
            for name, value in (ranges | {"num_links": num_links}).items():
                if value is not None:
                    raise TypeError(f"{name} cannot be given with a Trajectory or a region")
            limits = checks.positive("spacing", spacing), checks.count("max_links", max_links)
            scene = tracer.as_scene(scene)
            stations = placement.place_stations(scene, ground, rng)
            ends = lattice.place_links(scene, lattices, stations, *limits)
        ends = conventions.checked_ends(*ends, len(ends[0]))
        terrain.check_ends(scene, *ends)
        fields = tracing.solve_links(scene, carrier, *ends, rng, *switches)
        level = terrain.ground_levels(scene, fields["ground_loc"])
        return cls._of(fields | {"spacing": spacing, "ground_level": level})

    @classmethod
    def from_paths(cls, paths: Any, direction: str | None = None) -> "Multipath":
        """The links of a Sionna RT ``Paths``, in the order ``[num_rx, num_tx]``.

        Args:
            paths: Solved for isotropic elements that are not tilted: ``"VH"`` or ``"cross"`` at
                both ends gives `polarisation`, and ``"V"`` only `gain`. Arrays must be synthetic,
                and not turned at all. Anything else is an error.
            direction: ``"air-to-ground"`` if the UAVs transmit, or ``"ground-to-air"``. By default
                the higher ends are the UAVs.
        """
        return cls._of(sources.from_paths(paths, direction))

    @classmethod
    def from_model(cls, model: Any, batch_size: int, seed: int | None = None) -> "Multipath":
        """The links of ``model.rays(batch_size, seed)``, in the order ``[batch, num_rx, num_tx]``.

        ``los`` is the drawn state, so K is NaN for a blocked link of `TR36777Channel` too.
        """
        return cls._of(sources.from_model(model, batch_size, seed))

    @classmethod
    def concatenate(cls, parts: Iterable["Multipath"]) -> "Multipath":
        """The links of all the parts, which have one carrier. The spacing is their largest."""
        parts = list(parts)
        if not parts or not all(isinstance(part, Multipath) for part in parts):
            raise TypeError(f"parts must be one or more Multipath objects; got {parts!r}")
        if len(carriers := {part.carrier_frequency for part in parts}) > 1:
            raise ValueError(f"parts must have one carrier_frequency; got {sorted(carriers)}")
        fields = sources.joined([vars(part) for part in parts])
        for name in conventions.OPTIONAL:
            if name not in fields and any(getattr(part, name) is not None for part in parts):
                warnings.warn(
                    f"Only some of the parts have {name}, so the result has none",
                    stacklevel=checks.callers_level(),
                )
        spacing = max((part.spacing for part in parts if part.spacing is not None), default=None)
        return cls._of(fields | {"carrier_frequency": carriers.pop(), "spacing": spacing})

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Multipath":
        """Reads what `save` wrote. A damaged file raises ``ValueError``."""
        return cls._of(storage.read(path))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes an HDF5 file that holds every value exactly."""
        storage.write(path, vars(self))

    def strongest(self, num_rays: int) -> "Multipath":
        """Each link's first rays. The scattered ones are scaled up, to keep its loss and its K."""
        num_rays = checks.count("num_rays", num_rays, 2)
        kept = {name: x[:, :num_rays] for name, x in self._arrays(conventions.PER_RAY).items()}
        scattered = self._scattered_power()
        left = scattered[:, :num_rays].sum(1)
        scale = np.sqrt(scattered.sum(1) / np.where(left > 0, left, 1))[:, None]
        scale = np.where(scattered[:, :num_rays] > 0, scale, 1)
        kept["gain"] = kept["gain"] * scale
        if self.polarisation is not None:
            kept["polarisation"] = kept["polarisation"] * scale[..., None, None]
        if self.first_arrival is not None:
            # The first ray to arrive may be among those that are dropped.
            later = kept["delay"].min(1, where=conventions.is_filled(kept), initial=np.inf)
            kept["first_arrival"] = self.first_arrival + later
        return self._of(vars(self) | kept)

    @property
    def path_loss_db(self) -> np.ndarray:
        """From the sum of the rays' powers, so with shadowing and without fading. NaN if no ray."""
        return -_decibels(self._power().sum(1))

    @property
    def k_factor_db(self) -> np.ndarray:
        """The direct ray's power over all the rest. NaN if either is missing."""
        direct = np.where(self.los, np.abs(self.gain[:, 0]) ** 2, 0)
        return _decibels(direct) - _decibels(self._scattered_power().sum(1))

    @property
    def delay_spread(self) -> np.ndarray:
        """RMS, in s. NaN without a ray."""
        return self._spread(self.delay)

    @property
    def angle_spreads(self) -> AngleSpreads:
        """RMS, in rad, with azimuths wrapped around their circular mean. NaN without a ray."""
        spreads = []
        for name in conventions.ANGLES:
            angle = getattr(self, name)
            if name.endswith("azimuth"):
                mean = np.angle((self._power() * np.exp(1j * angle)).sum(1, keepdims=True))
                angle = (angle - mean + np.pi) % (2 * np.pi) - np.pi
            spreads.append(self._spread(angle))
        return AngleSpreads(*spreads)

    def __len__(self) -> int:
        return len(self.los)

    def __getitem__(self, links: Any) -> "Multipath":
        rows = np.atleast_1d(np.arange(len(self))[links])
        picked = {name: x[rows] for name, x in self._arrays(conventions.ARRAYS).items()}
        return self._of(vars(self) | picked)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{name} cannot be set: make a new Multipath")

    def __repr__(self) -> str:
        empty = ~conventions.is_filled(vars(self))[:, 0]
        return (
            f"<Multipath of {len(self)} links at {self.carrier_frequency / 1e9:g} GHz: "
            f"{self.los.sum()} with a line of sight, {empty.sum()} with no ray>"
        )

    def _arrays(self, names: Iterable[str]) -> dict[str, np.ndarray]:
        return {name: x for name in names if (x := getattr(self, name)) is not None}

    def _power(self) -> np.ndarray:
        return np.abs(self.gain) ** 2

    def _scattered_power(self) -> np.ndarray:
        power = self._power()
        power[self.los, 0] = 0
        return power

    def _spread(self, values: np.ndarray) -> np.ndarray:
        """√(Σ w·(x − Σ w·x)²), with w each ray's share of its link's power."""
        power = self._power()
        total = power.sum(1, keepdims=True)
        share = power / np.where(total > 0, total, np.nan)
        mean = (share * values).sum(1, keepdims=True)
        return np.sqrt((share * (values - mean) ** 2).sum(1))


def _decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.where(power > 0, power, np.nan))
