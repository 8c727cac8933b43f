"""A gain by direction, as a bicubic spline over the sphere."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from sionna_uav.backend import Table, Tensor, complexes, entry, execution, xp
from sionna_uav.core import checks
from sionna_uav.files.msi import DIPOLE_DBI
from sionna_uav.files.patterns import NULL_DB, read_pattern
from sionna_uav.geometry.vectors import Coordinates

_TURN, _POLE = 2 * math.pi, math.pi / 2
_SAME = 1e-5  # rad
_FINEST = math.radians(0.5)
_RELEVANT_DB = 30  # below the peak
_NEPER = math.log(10) / 20


class Pattern:
    """A gain by direction in the body's frame. It multiplies each element's own field.

    It has no phase and no polarisation. ``first * second`` is both at once, on the finer grid.

    Between the samples it is a bicubic spline of decibels, amplitude or power, whichever they are
    smoothest in, with one gain at each pole. On a 3° grid, dipoles, lobes with nulls and a 12° beam
    are within 0.05 dB down to 25 dB below their peak; next to a corner the error is larger. The
    spline's grid is even and no finer than 0.5°, and a warning says when that loses detail.

    Args:
        azimuth: ``[azimuths]`` in rad, rising, all the way round. 0 is +x, and π/2 is +y. A single
            azimuth stands for all.
        elevation: ``[elevations]`` in rad, rising, within ±π/2, positive upward.
        gain_db: ``[elevations, azimuths]`` power gains in dBi. -inf is a null.

    Attributes:
        max_gain_db: The largest of those gains.
        steepness: A bound on the change of the amplitude per radian.

    Example:
        >>> installed = Pattern.dipole() * Pattern.airframe_shadow(15)
        >>> print(np.asarray(installed.gain_db(0.0, np.radians([-30, 30]))).round())
        [  0. -14.]
    """

    @entry
    def __init__(self, azimuth: Any, elevation: Any, gain_db: Any) -> None:
        self._grid = _checked(azimuth, elevation, gain_db)
        self.max_gain_db = float(self._grid[2].max())
        self._surface = surface = _Surface(*_closed(*self._grid))
        self.steepness = surface.steepness()
        self._cells = {dtype: Table(surface.cells, dtype) for dtype in (xp.float32, xp.float64)}

    @classmethod
    @entry
    def from_file(
        cls,
        path: str | os.PathLike[str],
        *,
        columns: Mapping[str, str | int] | None = None,
        units: Mapping[str, str] | None = None,
        clockwise: bool | None = None,
    ) -> Pattern:
        """Read a table of azimuth (or phi), elevation (or theta) and gain, or an MSI Planet file.

        Args:
            path: A text file of up to 64 MiB.
            columns: Names, or numbers from 0, for azimuth, elevation or theta, and gain.
            units: deg or rad for an angle, and dBi, dBd or linear for the gain.
            clockwise: Whether the file's azimuth is, from above. ``None``: only in an MSI file.
        """
        if clockwise is not None:
            clockwise = checks.flag("clockwise", clockwise)
        grid = read_pattern(path, columns=columns, units=units, clockwise=clockwise)
        try:
            return cls(*grid)
        except ValueError as error:
            raise ValueError(f"{os.fspath(path)}: {error}") from None

    @classmethod
    @entry
    def dipole(cls) -> Pattern:
        """A half-wave dipole along the body's z axis: 2.15 dBi, with nulls above and below."""
        elevation = np.linspace(-_POLE, _POLE, 91)
        field = np.cos(_POLE * np.sin(elevation[1:-1])) / np.cos(elevation[1:-1])
        gain_db = np.pad(DIPOLE_DBI + 20 * np.log10(field), 1, constant_values=NULL_DB)
        return cls([0.0], elevation, gain_db[:, None])

    @classmethod
    @entry
    def airframe_shadow(
        cls,
        loss_db: float = 15.0,
        *,
        edge: float = 0.25,
        width: float = 0.25,
        antenna: str = "below",
    ) -> Pattern:
        """The shadow of a body on one side of the antenna. This shape is ours, and not measured.

        Args:
            loss_db: The loss deep in the shadow.
            edge: The angle in rad from the body's level plane, toward the body, of half that loss.
            width: The angle in rad over which the loss goes from 12 % to 88 % of it.
            antenna: "below" the body, or "above" it.
        """
        loss_db = checks.number("loss_db", loss_db, 0, -NULL_DB)
        edge = checks.number("edge", edge, -_POLE, _POLE)
        width = checks.number("width", width, 0.05, math.pi)
        toward = 1 if checks.choice("antenna", antenna, ("below", "above")) == "below" else -1
        elevation = np.linspace(-_POLE, _POLE, 181)
        depth = (1 + np.tanh(2 * (toward * elevation - edge) / width)) / 2
        return cls([0.0], elevation, -loss_db * depth[:, None])

    def amplitude(self, direction: Coordinates) -> Tensor:
        """The field's amplitude toward unit vectors of the body's frame, of their dtype."""
        surface, (x, y, z) = self._surface, direction
        # On the z axis the azimuth is undefined, and its gradient infinite.
        x = xp.where(xp.abs(x) + xp.abs(y) < 1e-7, 1e-7, x)
        rows, columns = surface.shape
        from_nadir = complexes.atan2(xp.sqrt(x * x + y * y), -z)
        index, up = _cell(from_nadir * (rows / math.pi), rows)
        if columns > 1:
            turns = (complexes.atan2(y, x) - surface.start) / _TURN
            column, along = _cell((turns - xp.floor(turns)) * columns, columns)
            index = index * columns + column
        terms = xp.unstack(xp.take(self._cells[x.dtype].get(), index), axis=-1)
        if columns > 1:
            terms = [_cubic(terms[i : i + 4], along) for i in range(0, 16, 4)]
        value = _cubic(terms, up)
        if surface.exponent == 0:
            return xp.exp(value)
        value = xp.maximum(value, surface.floor)
        return value if surface.exponent == 1 else xp.sqrt(value)

    def gain_db(self, azimuth: Any, elevation: Any) -> Tensor:
        """The gain in dBi, float64, at angles in rad that broadcast together."""
        azimuth, elevation = (
            checks.finite("azimuth", azimuth),
            checks.finite("elevation", elevation),
        )
        level = xp.cos(elevation)
        parts = level * xp.cos(azimuth), level * xp.sin(azimuth), xp.sin(elevation)
        return xp.log(self.amplitude(Coordinates(*xp.broadcast_arrays(*parts)))) / _NEPER

    def parameters(self) -> dict[str, list[Any]]:
        """The arguments that make this pattern again, as plain lists."""
        names = "azimuth", "elevation", "gain_db"
        return {name: values.tolist() for name, values in zip(names, self._grid, strict=True)}

    @entry
    def __mul__(self, other: Pattern) -> Pattern:
        """Both at once, such as an antenna in an airframe's shadow, on the finer of their grids."""
        if not isinstance(other, Pattern):
            return NotImplemented
        first, second = self._surface, other._surface
        azimuth = max(first.azimuth, second.azimuth, key=len)[:-1]
        elevation = max(first.elevation, second.elevation, key=len)
        product = first.amplitude(azimuth, elevation) * second.amplitude(azimuth, elevation)
        return Pattern(azimuth, elevation, np.log(np.maximum(product, 1e-20)) / _NEPER)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._grid

    def __repr__(self) -> str:
        rows, columns = self._grid[2].shape
        return f"<Pattern: {rows} × {columns} directions, up to {self.max_gain_db:.2f} dBi>"


def _cell(position: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Which of so many cells holds a position, and where in it, from 0 to 1."""
    start = xp.stop_gradient(xp.floor(position))
    index = xp.clip(xp.astype(start, xp.index), 0, count - 1)
    return index, position - xp.astype(index, position.dtype)


def _cubic(terms: Any, t: Tensor) -> Tensor:
    return ((terms[0] * t + terms[1]) * t + terms[2]) * t + terms[3]


class _Surface:
    """A spline of the amplitude to the power ``exponent`` (0: its logarithm), on an even grid.

    ``cells`` has a row of coefficients for each cell, so that a ray needs one look-up.
    """

    def __init__(self, azimuth: np.ndarray, elevation: np.ndarray, amplitude: np.ndarray) -> None:
        # Beams are smooth in decibels, and nulls in power or, at a pole, in amplitude.
        self.exponent = min((0, 1, 2), key=lambda exponent: _roughness(amplitude, exponent))
        self.azimuth, self.elevation = _even(azimuth), _even(elevation)
        # Plain numbers, which a compiler takes as constants.
        self.start, self.shape = float(azimuth[0]), (len(self.elevation) - 1, len(self.azimuth) - 1)
        # A spline that rings beside a corner must not make a null of it.
        self.floor = max(float(amplitude.min() / 2) ** self.exponent, 1e-20)
        values = _scaled(amplitude, self.exponent)
        self._values = _resampled(azimuth, elevation, values, self.azimuth, self.elevation)
        self._values[:, -1] = self._values[:, 0]
        rows, columns = (np.arange(size) for size in self._values.shape)
        around = CubicSpline(columns, self._values, axis=1, bc_type="periodic").c
        # [elevation's power, row, azimuth's power, column]
        cells = CubicSpline(rows, around, axis=2).c.transpose(1, 3, 0, 2)
        self.cells = cells.reshape(-1, 16) if len(columns) > 2 else cells[:, 0, :, 3]

        relevant = amplitude > amplitude.max() * math.exp(-_NEPER * _RELEVANT_DB)
        lost = np.abs(self.amplitude(azimuth, elevation) / amplitude - 1)[relevant].max()
        if lost > 0.03:
            warnings.warn(
                f"The pattern is kept on an even grid, at most {math.degrees(_FINEST):g}° fine, "
                f"where it is up to {math.log1p(lost) / _NEPER:.1f} dB from the gains given",
                stacklevel=checks.callers_level(),
            )

    def amplitude(self, azimuth: np.ndarray, elevation: np.ndarray) -> np.ndarray:
        """``[elevations, azimuths]``."""
        values = _resampled(self.azimuth, self.elevation, self._values, azimuth, elevation)
        return (
            np.exp(values)
            if self.exponent == 0
            else np.maximum(values, self.floor) ** (1 / self.exponent)
        )

    def steepness(self) -> float:
        """The largest slope between points that are several to a cell, with a margin."""
        azimuth, elevation = (
            np.linspace(knots[0], knots[-1], max(4 * len(knots) - 3, 181))
            for knots in (self.azimuth, self.elevation)
        )
        values = self.amplitude(azimuth, elevation)
        upward = np.abs(np.diff(values, axis=0)) / (elevation[1] - elevation[0])
        around = np.abs(np.diff(values, axis=1)) / (azimuth[1] - azimuth[0])
        around[1:-1] /= np.cos(elevation[1:-1, None])
        return 1.25 * float(np.hypot(upward[:, 1:], np.maximum(around[1:], around[:-1])).max())


def _scaled(amplitude: np.ndarray, exponent: int) -> np.ndarray:
    return amplitude**exponent if exponent else np.log(amplitude)


def _roughness(amplitude: np.ndarray, exponent: int) -> float:
    """A cubic's error goes with fourth differences. Here they are relative to the amplitude."""
    floor = amplitude.max() * math.exp(-_NEPER * _RELEVANT_DB)
    weight = (
        np.minimum(amplitude / floor, 1)
        if exponent == 0
        else 1 / (exponent * np.maximum(amplitude, floor) ** exponent)
    )
    values, total = _scaled(amplitude, exponent), 0.0
    for rows, weights in ((values, weight), (values.T, weight.T)):
        total += np.sum((np.diff(rows, 4, axis=0) * weights[2:-2]) ** 2)
    # With too few points to tell, the amplitude is the safest.
    return total - 1e-12 * (exponent == 1)


def _even(knots: np.ndarray) -> np.ndarray:
    step = max(np.diff(knots).min(), _FINEST)
    # Uneven knots fall between the new ones, which must then be closer.
    if np.ptp(np.diff(knots)) > 20 * _SAME:
        step = max(step / 2, _FINEST) if step > math.radians(1.5) else step
    return np.linspace(knots[0], knots[-1], max(round((knots[-1] - knots[0]) / step), 1) + 1)


def _resampled(
    azimuth: np.ndarray, elevation: np.ndarray, values: np.ndarray, *to: np.ndarray
) -> np.ndarray:
    around = CubicSpline(azimuth, values, axis=1, bc_type="periodic")(to[0])
    return CubicSpline(elevation, around)(to[1])


def _checked(azimuth: Any, elevation: Any, gain_db: Any) -> tuple[np.ndarray, ...]:
    azimuth, elevation = checks.array("azimuth", azimuth), checks.array("elevation", elevation)
    for name, angles, least in (("azimuth", azimuth, 1), ("elevation", elevation, 2)):
        if angles.ndim != 1 or len(angles) < least or (np.diff(angles) < _SAME).any():
            raise ValueError(f"{name} must be a rising list of at least {least}; got {angles}")
    if np.ptp(azimuth) > _TURN + _SAME or np.abs(elevation).max() > _POLE + _SAME:
        raise ValueError(
            "azimuth must span at most 2π, and elevation lie within ±π/2; got "
            f"{azimuth[0]:g} to {azimuth[-1]:g}, and {elevation[0]:g} to {elevation[-1]:g}. Both "
            "are in radians, and elevation counts from the horizon"
        )
    with execution.outside_graphs():
        gain = xp.to_numpy(checks.as_float64("gain_db", gain_db))
    gain = checks.array("gain_db", np.maximum(gain, NULL_DB))
    if gain.shape != (len(elevation), len(azimuth)):
        raise ValueError(
            f"gain_db must have shape [elevations, azimuths], here [{len(elevation)}, "
            f"{len(azimuth)}]; got {list(gain.shape)}"
        )
    checks.number("the largest gain_db", gain.max(), -150, 100)
    return azimuth.copy(), elevation.copy(), gain.copy()


def _closed(
    azimuth: np.ndarray, elevation: np.ndarray, gain_db: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Amplitudes over the sphere: the first azimuth again at the end, and one value a pole."""
    power = 10 ** (gain_db / 10)
    if len(azimuth) > 1 and np.ptp(azimuth) > _TURN - _SAME:
        power[:, 0] = (power[:, 0] + power[:, -1]) / 2
        azimuth, power = azimuth[:-1], power[:, :-1]
    azimuth = np.append(azimuth, azimuth[0] + _TURN)
    steps = np.diff(azimuth)
    if len(steps) > 1 and steps.max() > max(_POLE + _SAME, 1.5 * np.median(steps)):
        raise ValueError(
            f"azimuth must go all the way round; it leaves out {math.degrees(steps.max()):.0f}°"
        )
    amplitude = np.sqrt(np.hstack([power, power[:, :1]]))

    step = np.median(np.diff(elevation))
    for _ in range(2):  # the top; then, turned over, the bottom
        pole = np.sqrt(np.average(amplitude[-1, :-1] ** 2, weights=steps + np.roll(steps, 1)))
        gap = _POLE - elevation[-1]
        if gap > max(1.01 * step, math.radians(10)):
            warnings.warn(
                f"The pattern stops {math.degrees(gap):.0f}° short of a pole. Beyond its last "
                "elevation, the gain tends to the mean there",
                stacklevel=checks.callers_level(),
            )
        if gap < 20 * _SAME:
            elevation, amplitude = elevation[:-1], amplitude[:-1]
        share = np.linspace(0, 1, max(round(gap / step), 1) + 1)[1:, None]
        elevation = np.append(elevation, _POLE - gap * (1 - share))
        amplitude = np.vstack([amplitude, amplitude[-1] * (1 - share) + pole * share])
        elevation, amplitude = -elevation[::-1], amplitude[::-1]
    return azimuth, elevation, amplitude
