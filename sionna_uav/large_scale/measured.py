"""The law of one surveyed site: a log-distance trend, plus a Gaussian process."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import linalg

from sionna_uav.backend import Table, Tensor, loops, xp
from sionna_uav.core import checks
from sionna_uav.large_scale import fitted_range as ranges
from sionna_uav.large_scale import site_covariance as site
from sionna_uav.large_scale.fitting.process import EXPONENT_STD
from sionna_uav.large_scale.fitting.result import FitResult
from sionna_uav.large_scale.fitting.samples import SAME_STATION
from sionna_uav.large_scale.fitting.survey import fit_survey
from sionna_uav.large_scale.free_space import NEAREST
from sionna_uav.large_scale.law import LargeScaleLaw, Limit
from sionna_uav.large_scale.link_geometry import LinkGeometry, lg

_LINKS_A_BLOCK = 512


class MeasuredLaw(LargeScaleLaw):
    """A map of the path loss around one base station, which `fit` learns from measurements.

    The loss is a trend, PL₀ + 10·n·log10(d), plus the deviations that were measured in each
    direction and at each place. ``shadow_std_db`` is the error to expect. Away from the measured
    positions, and for any other station, the loss returns to the trend and the error grows. The
    loss includes the survey's antennas, and the error includes its fast fading. The model has no
    line-of-sight state and no K-factor.

    Args:
        station: Where the surveyed station is, ``[3]``, m.
        carrier_frequency: The survey's, Hz. At another, the loss moves as free space's does.
        reference_loss_db, path_loss_exponent: PL₀ at 1 m, and n.
        scales: For each part of the process, its deviation in dB and its lengths.
        cells: ``[cells, 5]``: the offset from the station in m, the mean loss above the trend in
            dB, and that mean's own deviation in dB.
        noise_std_db: The deviation of a single row about the process.
        fitted_range: The lowest and highest distance, height, elevation and carrier of the rows.
        error_factor: Multiplies the process's own error, to match that on held-out rows.
        shadow_correlation_distance: m.

    Example:
        >>> uav = np.random.default_rng(0).uniform([50, -100, 30], [250, 100, 90], (60, 3))
        >>> loss_db = 45 + 20 * np.log10(np.linalg.norm(uav - [0, 0, 25], axis=1))
        >>> law = MeasuredLaw.fit(uav, [0, 0, 25], loss_db, 2e9).law
        >>> round(float(law.path_loss_db([120, 0, 75], [0, 0, 25], 2e9)))
        87
    """

    _remedy = "Away from its survey, and for another station, it returns to its trend"

    def __init__(
        self,
        *,
        station: Any,
        carrier_frequency: float,
        reference_loss_db: float,
        path_loss_exponent: float,
        scales: site.Scales,
        cells: Any,
        noise_std_db: float,
        fitted_range: Mapping[str, Any],
        error_factor: float = 1.0,
        shadow_correlation_distance: float = 10.0,
    ) -> None:
        self.carrier_frequency = checks.carrier(carrier_frequency)
        self.reference_loss_db = checks.number("reference_loss_db", reference_loss_db)
        self.path_loss_exponent = checks.number("path_loss_exponent", path_loss_exponent, 0, 10)
        self.noise_std_db = checks.number("noise_std_db", noise_std_db, 0)
        self.fitted_range = ranges.checked(fitted_range)
        self.error_factor = checks.positive("error_factor", error_factor)
        self.shadow_correlation_distance = checks.positive(
            "shadow_correlation_distance", shadow_correlation_distance
        )
        self.station = _table("station", [station], 3)[0].tolist()
        self._scales, self._cells = _scales(scales), Table(_table("cells", cells, 5))

        values = self._cells.numpy()
        at = site.coordinates(np, values[:, :3])
        matrix = site.covariance(np, site.separations(at, at), self._scales)
        factor = linalg.cholesky(matrix + np.diag(values[:, 4] ** 2 + 1e-6), lower=True)
        self._weights = Table(linalg.cho_solve((factor, True), values[:, 3]))
        self._whitening = Table(linalg.solve_triangular(factor, np.eye(len(values)), lower=True).T)

    @classmethod
    def fit(
        cls,
        uav_loc: Any,
        ground_loc: Any,
        path_loss_db: Any,
        carrier_frequency: float,
        *,
        progress: bool | None = None,
    ) -> FitResult:
        """Learn the law from a survey. Print the result to see it scored beside TR 36.777.

        It needs 50 rows at 20 places. The trend's exponent is from 1.5 to 4. The process has five
        Matérn parts: by elevation, direction, distance, height and place. Rows are averaged in at
        most 600 cells, so the JSON stays near 25 kB, and finer detail counts as error, as does
        whatever depends on the UAV's heading. That error is scaled so that about 68% of the
        held-out rows lie within it. Only the trend remains at twice the survey's distance, or at a
        height that is twice the survey's and at least 200 m.

        On one core, 20,000 rows take 10 s and 200,000 take 62 s, in under 1 GB. The law then costs
        60 to 80 µs a link.

        Args:
            uav_loc: ``[rows, 3]``, m.
            ground_loc: The one station, ``[3]`` or ``[rows, 3]``, m.
            path_loss_db: ``[rows]``. Rows with NaN are dropped.
            carrier_frequency: Hz.
            progress: Whether to report each step on stderr. None does from 2,000 rows on.

        Returns:
            A result with the ``law``, its ``rmse_db`` on the rows and its ``held_out_rmse_db``.
        """
        return fit_survey(cls, uav_loc, ground_loc, path_loss_db, carrier_frequency, progress)

    def parameters(self) -> dict[str, Any]:
        """The constructor's arguments, fit for JSON."""
        scales = {part: list(values) for part, values in self._scales.items()}
        return super().parameters() | {"scales": scales, "cells": self._cells.numpy().tolist()}

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} of the station at {self.station}, at "
            f"{self.carrier_frequency / 1e9:g} GHz: {self.reference_loss_db:.1f} dB at 1 m, "
            f"exponent {self.path_loss_exponent:.2f}, {self._cells.shape[0]} cells>"
        )

    def _path_loss_db(self, link: LinkGeometry, carrier_frequency: Any) -> Tensor:
        level = self.reference_loss_db + 20 * lg(carrier_frequency / self.carrier_frequency)
        trend = 10 * self.path_loss_exponent * lg(xp.maximum(link.distance, NEAREST)) + level
        learnt = self._over_cells(link, lambda k: xp.sum(k * self._weights.get(), -1))
        return trend + self._trust(link) * learnt

    def _shadow_std_db(self, link: LinkGeometry) -> Tensor:
        def explained(k: Tensor) -> Tensor:
            return xp.sum(xp.square(xp.matmul(k, self._whitening.get())), -1)

        prior = sum(std**2 for std, *_ in self._scales.values())
        unknown = prior - xp.square(self._trust(link)) * self._over_cells(link, explained)
        # Past the rows' distances, an error in the exponent adds up.
        distance = xp.maximum(link.distance, NEAREST)
        ends = (max(end, NEAREST) for end in self.fitted_range["distance_m"])
        drift = 10 * EXPONENT_STD * lg(distance / xp.clip(distance, *ends))
        variance = xp.maximum(unknown, 1e-12) + xp.square(drift) + self.noise_std_db**2
        # Small errors inside the survey are no reason to expect small ones outside it.
        factor = self.error_factor + max(1 - self.error_factor, 0.0) / prior * unknown
        return factor * xp.sqrt(variance)

    def _over_cells(self, link: LinkGeometry, reduce: Callable[[Tensor], Tensor]) -> Tensor:
        """``reduce`` of each link's covariances with the cells, ``[links, cells]``, in blocks."""

        def block(rows: Tensor, offsets: Tensor) -> list[Tensor]:
            ends = (site.coordinates(xp, x) for x in (xp.take(offsets, rows), self._cells.get()))
            return [reduce(site.covariance(xp, site.separations(*ends), self._scales))]

        offsets = xp.reshape(link.uav_loc - link.ground_loc, [-1, 3])
        total = xp.shape(offsets)[0]
        (values,) = loops.in_blocks(block, offsets, total, _LINKS_A_BLOCK, [xp.float64])
        return xp.reshape(values, xp.shape(link.distance))

    def _trust(self, link: LinkGeometry) -> Tensor:
        """1 in the survey. 0 at twice its reach, and for another station.

        A direction's lobe would otherwise be carried to any distance, and to any mast.
        """
        farthest, highest = (self.fitted_range[name][1] for name in ("distance_m", "height_m"))
        moved = xp.sum(xp.square(link.ground_loc - xp.asarray(self.station)), -1)
        return (
            _falling(link.distance / max(farthest, NEAREST), 1.4, 2.0)
            * _falling(link.height_difference / max(highest, 100.0), 1.4, 2.0)
            * _falling(moved / SAME_STATION**2, 1.0, 25.0)
        )

    def _limits(
        self, uav_loc: np.ndarray, ground_loc: np.ndarray, carrier_frequency: float | None
    ) -> list[Limit]:
        offset, moved = uav_loc - ground_loc, np.linalg.norm(ground_loc - self.station, axis=-1)
        return [
            (f"the station's distance from {self.station}", moved, 0.0, SAME_STATION, "m"),
            *ranges.limits(self.fitted_range, offset, carrier_frequency),
            _azimuth_limit(self._cells.numpy(), offset),
        ]


def _falling(x: Tensor, start: float, end: float) -> Tensor:
    """From 1 at ``start`` to 0 at ``end``, with no step in its slope."""
    t = xp.clip((end - x) / (end - start), 0.0, 1.0)
    return t * t * (3 - 2 * t)


def _azimuth_limit(cells: np.ndarray, offset: np.ndarray) -> Limit:
    """All azimuths but the survey's widest gap. Near the zenith they mean little."""

    def azimuths(x: np.ndarray) -> np.ndarray:
        x = x[np.hypot(x[..., 0], x[..., 1]) > 0.2 * np.abs(x[..., 2])]
        return np.degrees(np.arctan2(x[:, 1], x[:, 0]))

    what, seen = "the azimuth, counter-clockwise from east,", np.sort(azimuths(cells))
    if not len(seen):
        return what, None, 0.0, 360.0, "degrees"
    gaps = np.diff(seen, prepend=seen[-1] - 360)
    # The margin allows for the rows that a cell's centre stands for.
    low, width = math.floor(seen[np.argmax(gaps)]) - 20, math.ceil(360 - gaps.max()) + 40
    return what, low + (azimuths(offset) - low) % 360, low, low + width, "degrees"


def _table(name: str, value: Any, columns: int) -> np.ndarray:
    array = np.array(xp.to_numpy(checks.finite(name, value)))
    if array.ndim != 2 or array.shape[1] != columns or not len(array):
        raise ValueError(f"{name} must have {columns} numbers a row; got shape {array.shape}")
    return array


def _scales(scales: Any) -> dict[str, list[float]]:
    sizes = {part: (1 + len(names),) for part, names in site.PARTS.items()}
    if not isinstance(scales, Mapping) or {k: np.shape(x) for k, x in scales.items()} != sizes:
        raise ValueError(f"scales must be as a fitted law's parameters() give them; got {scales!r}")
    return {part: [checks.positive("scales", x) for x in scales[part]] for part in sizes}
