"""An array's response to rays: element phases, pattern and polarisation."""

import functools
import operator
import warnings
from typing import Any, NamedTuple

import numpy as np

from sionna_uav.backend import (
    Complex,
    DType,
    Tensor,
    complexes,
    execution,
    peers,
    phy,
    xp,
)
from sionna_uav.core import checks
from sionna_uav.core.numerics import SPEED_OF_LIGHT, phasor
from sionna_uav.geometry.frames import Pose, Vec

# Up to this many wavelengths from the centre, float32 holds an element's phase to 2e-5 rad.
_FLOAT32_RADIUS = 16


class Field(NamedTuple):
    """Zenith and azimuth components, ``[rows, polarisations, rays]``."""

    theta: Tensor
    phi: Tensor


class Array:
    """A Sionna array, or plain element positions.

    Attributes:
        positions: Every element in the body frame, ``[elements, 3]``, in metres.
        sites: The distinct positions, which the polarisations share.
        site_of, polarisation_of: Each element's site and polarisation.
        pattern: A ``Pattern`` that multiplies every element's field, or None.
    """

    def __init__(self, name: str, array: Any, wavelength: float, pattern: Any = None) -> None:
        self._wavelength, self.pattern, self._isotropic = wavelength, pattern, True
        self._elements: list[Any] = []
        if (panel := peers.panel(array)) is not None:
            self.positions, own_wavelength, self._elements, groups = panel
            if self.positions.any():
                _check_carrier(name, own_wavelength, wavelength)
        else:
            self.positions = _plain_positions(name, array)
            groups = [np.arange(len(self.positions))]
        self.size, self.num_polarisations = len(self.positions), len(groups)
        self.sites = self.positions[groups[0]]
        order = np.argsort(np.concatenate(groups))
        self.polarisation_of, self.site_of = np.divmod(order, len(self.sites))
        self.radius = float(np.linalg.norm(self.sites, axis=1).max())
        if self._elements:
            self._slants, self._isotropic = _probe(name, self._elements)

    @property
    def plain(self) -> bool:
        """Whether elements are isotropic, and vertically polarised however the body turns."""
        return not self._elements and self.pattern is None

    @property
    def directional(self) -> bool:
        """Whether its elements' gain varies by over 6 dB around the body's horizon."""
        azimuth = np.linspace(0, 2 * np.pi, 73)
        with execution.outside_graphs():
            around = Vec(*map(xp.asarray, (np.cos(azimuth), np.sin(azimuth), 0 * azimuth)))
            gains = [] if self._isotropic else [self._pattern(around)]
            gains += [] if self.pattern is None else [self.pattern.amplitude(around)]
        amplitude = np.prod([np.abs(xp.to_numpy(gain)) for gain in gains], 0)
        return bool(amplitude.max() > 2 * amplitude.min())

    def phase_dtype(self, dtype: DType) -> DType:
        """The precision that its elements' phases need, for coefficients in ``dtype``."""
        return xp.float64 if self.radius > _FLOAT32_RADIUS * self._wavelength else dtype

    def steering(
        self, pose: Pose, direction: Vec, distance: Tensor | None, result: DType
    ) -> Complex | None:
        """exp(-j2π(d - d_c)/λ) toward scatterers, ``[rows, sites, rays]``; None where it is 1."""
        if self.radius == 0 and len(self.sites) == 1:
            return None
        dtype, sites = self.phase_dtype(result), self.sites / self._wavelength
        if distance is None:
            return phasor(_projected(pose, direction, sites, dtype), result)
        # In wavelengths, with e a site and r the scatterer: d_c - d = m / (d_c + d) for
        # m = d_c² - d² = 2r·e - |e|². No large numbers are subtracted.
        centre = xp.astype(distance * (1 / self._wavelength), dtype)
        squares = xp.asarray(np.sum(sites**2, 1, keepdims=True), dtype=dtype)
        m = _projected(pose, direction, 2 * sites, dtype, centre) - squares
        own = xp.sqrt(xp.maximum((centre * centre)[:, None] - m, 1e-12))
        return phasor(m / (centre[:, None] + own), result)

    def field(self, pose: Pose, direction: Vec, dtype: DType) -> Field | None:
        """The fields of TR 38.901 (7.1-11) in the world's frame; None for plain elements."""
        if self.plain:
            return None
        direction = direction.map(xp.astype, dtype)
        axes = [axis.map(xp.astype, dtype) for axis in pose.axes]
        gains = [] if self._isotropic else [self._pattern]
        gains += [] if self.pattern is None else [self.pattern.amplitude]
        gain = None
        if gains:
            body = Vec(*(direction.dot(axis) for axis in axes))
            gain = functools.reduce(operator.mul, (of(body) for of in gains))[:, None]
        if not self._elements:
            return Field(gain, xp.zeros_like(gain))
        cos, sin = (part[:, None] for part in _polarisation_turn(axes[2], direction))
        if gain is not None:
            cos, sin = cos * gain, sin * gain
        theta, phi = (xp.asarray(part, dtype=dtype) for part in self._slants)
        return Field(cos * theta - sin * phi, sin * theta + cos * phi)

    def _pattern(self, body: Vec) -> Tensor:
        """The amplitude that all elements have in these directions of the body's frame."""
        # On the body's z axis the azimuth is undefined, and its gradient infinite.
        x = xp.where(xp.abs(body.x) + xp.abs(body.y) < 1e-9, 1e-9, body.x)
        angles = (
            complexes.atan2(xp.sqrt(x * x + body.y * body.y), body.z),
            complexes.atan2(body.y, x),
        )
        theta, phi = phy.element_field(self._elements[0], *angles)
        along_theta, along_phi = self._slants[:, 0, 0] / np.sum(self._slants[:, 0, 0] ** 2)
        return theta * float(along_theta) + phi * float(along_phi)


def _projected(
    pose: Pose, direction: Vec, sites: np.ndarray, dtype: DType, length: Any = 1.0
) -> Tensor:
    """``length``·û·e for the body's ``sites``, ``[rows, sites, rays]``."""
    direction = direction.map(xp.astype, dtype)
    terms = [
        (direction.dot(pose.axes[i].map(xp.astype, dtype)) * length)[:, None]
        * xp.asarray(sites[:, i, None], dtype=dtype)
        for i in np.flatnonzero(sites.any(0)).tolist() or [0]
    ]
    return sum(terms[1:], terms[0])


def _polarisation_turn(up: Vec, direction: Vec) -> tuple[Tensor, Tensor]:
    """cos ψ and sin ψ of TR 38.901 (7.1-15), from the body's z axis, with no trigonometry."""
    # The additions settle a direction along either z axis, and are lost in rounding elsewhere.
    x, y = direction.x + 1e-17, direction.y
    level2 = x * x + y * y + 1e-36
    scale = 1 / xp.sqrt(level2)
    cos = (up.z * level2 - direction.z * (up.x * x + up.y * y)) * scale + 1e-17
    sin = (up.x * y - up.y * x) * scale
    norm = xp.sqrt(cos * cos + sin * sin + 1e-36)
    return cos / norm, sin / norm


def _probe(name: str, elements: list[Any]) -> tuple[np.ndarray, bool]:
    """The elements' strongest fields, ``[2, polarisations, 1]``, and whether they are isotropic.

    In TR 38.901 (7.3-4) and (7.3-5) the polarisations share one pattern, so it is computed once.
    """
    grid = np.meshgrid(np.linspace(0, np.pi, 37), np.linspace(-np.pi, np.pi, 73))
    angles = [xp.asarray(part.ravel()) for part in grid]
    fields = np.stack([xp.to_numpy(phy.element_field(x, *angles)) for x in elements], 1)
    power = np.sum(fields[:, 0] ** 2, 0)
    slants = fields[..., power.argmax(), None]
    pattern = slants[:, 0, 0] @ fields[:, 0] / power.max()
    if not np.allclose(fields, slants * pattern, atol=1e-5):
        raise ValueError(f"{name}'s elements must share one pattern, each at a fixed slant angle")
    return slants, not np.ptp(fields, axis=-1).any()


def _check_carrier(name: str, own: float, wavelength: float) -> None:
    """A tenth leaves room for the two carriers of a duplex link."""
    if abs(own / wavelength - 1) > 0.1:
        warnings.warn(
            f"{name} was built for {SPEED_OF_LIGHT / own:.4g} Hz, but carrier_frequency is "
            f"{SPEED_OF_LIGHT / wavelength:.4g} Hz. Its elements keep their positions in metres",
            stacklevel=checks.callers_level(),
        )


def _plain_positions(name: str, array: Any) -> np.ndarray:
    if array is None:
        return np.zeros((1, 3))
    if not (xp.is_tensor(array) or isinstance(array, list | tuple | np.ndarray)):
        raise TypeError(
            f"{name} must be a Sionna PanelArray, AntennaArray or Antenna, element positions "
            f"[n, 3], or None; got {array!r}"
        )
    positions = checks.array(name, array)
    if positions.ndim != 2 or positions.shape[1] != 3 or not len(positions):
        raise ValueError(f"{name} must have shape [n, 3]; got {list(positions.shape)}")
    return positions
