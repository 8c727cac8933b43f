"""An array's response to rays: element phases, pattern and polarisation."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from sionna_uav.backend import (
    Complex,
    DType,
    Tensor,
    complexes,
    constant,
    execution,
    materialized,
    peers,
    phy,
    transform,
    xp,
)
from sionna_uav.core import checks
from sionna_uav.core.numerics import SPEED_OF_LIGHT, phasor
from sionna_uav.geometry.vectors import Coordinates, Pose, parts

# Up to this many wavelengths from the centre, float32 holds an element's phase to 2e-5 rad.
_FLOAT32_RADIUS = 16


class Field(NamedTuple):
    """Zenith and azimuth components, with a part for each polarisation."""

    theta: Tensor
    phi: Tensor


class Array:
    """A Sionna array, or plain element positions.

    Attributes:
        positions: Every element in the body frame, ``[elements, 3]``, in metres.
        sites: The distinct positions, which the polarisations share.
        squares: Their squared distances from the centre, ``[sites, 1]``.
        site_of, polarisation_of: Each element's site and polarisation. Each port of a handheld
            array has a pattern of its own, and so counts as a polarisation.
        pattern: A ``Pattern`` that multiplies every element's field, or None.
    """

    def __init__(self, name: str, array: Any, wavelength: float, pattern: Any = None) -> None:
        self._wavelength, self.pattern, self._isotropic = wavelength, pattern, True
        self._elements: list[Any] = []
        self._handheld = array if peers.is_handheld(array) else None
        if self._handheld is not None:
            self.positions = xp.to_numpy(array.ant_pos).astype(float)
            groups = np.split(np.arange(array.num_ant), 1 + (array.polarization == "dual"))
        elif (panel := peers.panel(array)) is not None:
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
        if self._handheld is not None:
            self.num_polarisations, self.polarisation_of = self.size, np.arange(self.size)
        self.squares = np.sum(self.sites**2, 1, keepdims=True)
        self.radius = math.sqrt(self.squares.max())
        # The body's axes along which the sites lie: one for a linear array.
        used = np.flatnonzero(self.sites.any(0)).tolist() or [0]
        self._spanned = slice(used[0], used[-1] + 1)
        if self._elements:
            self._slants, self._isotropic = _probe(name, self._elements)

    @property
    def plain(self) -> bool:
        """Whether elements are isotropic, and vertically polarised however the body turns."""
        return not self._elements and self.pattern is None and self._handheld is None

    @property
    def directional(self) -> bool:
        """Whether its elements' gain varies by over 6 dB around the body's horizon."""
        azimuth = np.linspace(0, 2 * np.pi, 73)
        fields = self._fields_toward(np.array([np.cos(azimuth), np.sin(azimuth), 0 * azimuth]))
        power = np.sum(fields**2, (0, 1))
        return bool(power.max() > 4 * power.min())

    @property
    def steepness(self) -> float:
        """A bound on the relative change of an element's response, as a ray turns by a radian."""
        phase = 2 * math.pi * self.radius / self._wavelength
        if self.pattern is None:
            return phase
        return phase + self.pattern.steepness / 10 ** (self.pattern.max_gain_db / 20)

    def same_as(self, other: "Array") -> bool:
        """Whether both have the same elements in the same places."""
        directions = np.random.RandomState(0).normal(size=(3, 64))
        directions /= np.linalg.norm(directions, axis=0)

        pairs = zip(
            *(
                (x.positions, x.polarisation_of, x._fields_toward(directions))
                for x in (self, other)
            ),
            strict=True,
        )
        alike = all(a.shape == b.shape and np.allclose(a, b, atol=1e-5) for a, b in pairs)
        return alike and bool(self._elements) == bool(other._elements)

    def _fields_toward(self, directions: np.ndarray) -> np.ndarray:
        """``[2, polarisations, n]``, for directions ``[3, n]`` in the body's frame."""
        with execution.outside_graphs():
            if self._handheld is not None:
                return xp.to_numpy(xp.stack(self._port_fields(xp.asarray(directions))))
            gain = self._gain(xp.asarray(directions))
        slants = self._slants if self._elements else np.array([[[1.0]], [[0.0]]])
        return slants * (np.ones(directions.shape[1]) if gain is None else xp.to_numpy(gain))

    def phase_dtype(self, dtype: DType) -> DType:
        """The precision that its elements' phases need, for coefficients in ``dtype``."""
        return xp.float64 if self.radius > _FLOAT32_RADIUS * self._wavelength else dtype

    def offsets(self, pose: Pose) -> Tensor:
        """From the centre to each site in the world's frame, with the sites on the last axis."""
        axes = xp.matrix_transpose(pose.axes[..., self._spanned, :])
        return transform(axes, constant(self.sites.T[self._spanned]))

    def steering(
        self, pose: Pose, direction: Tensor, distance: Tensor | None, result: DType
    ) -> Complex | None:
        """exp(−j2π(d − d_c)/λ), with a part for each site; None where it is 1.

        d is the site's distance from the scatterer, and d_c the centre's. For a plane wave and a
        site at e, d_c − d is û·e.
        """
        if self.radius == 0 and len(self.sites) == 1:
            return None
        dtype, sites = direction.dtype, self.sites[:, self._spanned] / self._wavelength
        in_body = transform(xp.astype(pose.axes[..., self._spanned, :], dtype), direction)
        if distance is None:
            return phasor(transform(constant(sites, dtype), in_body), result)
        # In wavelengths, with r the scatterer: d_c − d = m/(d_c + d), where
        # m = d_c² − d² = 2r·e − |e|². No large numbers are subtracted.
        centre = xp.astype(distance * (1 / self._wavelength), dtype)
        squares = constant(self.squares / self._wavelength**2, dtype)
        centre, scatterer = materialized(centre, in_body * centre)
        m = transform(constant(2 * sites, dtype), scatterer) - squares
        own = xp.sqrt(xp.maximum(centre * centre - m, 1e-12))
        return phasor(m / (centre + own), result)

    def field(self, pose: Pose, direction: Tensor, dtype: DType) -> Field | None:
        """The fields in the world's frame, by TR 38.901 (7.1-11); None for plain elements::

        F_θ = cos ψ·F′_θ − sin ψ·F′_φ,    F_φ = sin ψ·F′_θ + cos ψ·F′_φ

        F′ is the field in the body's frame, and ψ the angle between the two frames' θ.
        """
        if self.plain:
            return None
        direction, axes = xp.astype(direction, dtype), xp.astype(pose.axes, dtype)
        up = xp.matrix_transpose(axes[..., 2:, :])
        if self._handheld is not None:
            theta, phi = self._port_fields(transform(axes, direction))
            cos, sin = _polarisation_turn(up, direction)
            return Field(cos * theta - sin * phi, sin * theta + cos * phi)
        uniform = self._isotropic and self.pattern is None
        gain = None if uniform else self._gain(transform(axes, direction))
        if not self._elements:
            assert gain is not None
            return Field(gain, xp.zeros_like(gain))
        cos, sin = _polarisation_turn(up, direction)
        if gain is not None:
            cos, sin = cos * gain, sin * gain
        if self._slants.ravel().tolist() == [1, 0]:  # One vertical element.
            return Field(cos, sin)
        theta, phi = (constant(part, dtype) for part in self._slants)
        return Field(cos * theta - sin * phi, sin * theta + cos * phi)

    def _gain(self, in_body: Tensor) -> Tensor | None:
        """The amplitude that all elements have in these directions of the body's frame."""
        where = Coordinates(*parts(in_body))
        gain = None if self.pattern is None else self.pattern.amplitude(where)
        if self._isotropic:
            return gain
        theta, phi = phy.element_field(self._elements[0], *_spherical(*where))
        along_theta, along_phi = self._slants[:, 0, 0] / np.sum(self._slants[:, 0, 0] ** 2)
        own = theta * float(along_theta) + phi * float(along_phi)
        return own if gain is None else own * gain

    def _port_fields(self, in_body: Tensor) -> list[Tensor]:
        """F′_θ and F′_φ of a handheld array, with a part for each port."""
        fields = phy.element_field(self._handheld, *_spherical(*parts(in_body)))
        gain = self._gain(in_body)
        ports = (xp.concat(xp.unstack(field), -2) for field in fields)
        return [x if gain is None else x * gain for x in ports]


def _spherical(x: Tensor, y: Tensor, z: Tensor) -> tuple[Tensor, Tensor]:
    """The zenith angle and the azimuth."""
    # On the z axis the azimuth is undefined, and its gradient infinite.
    x = xp.where(xp.abs(x) + xp.abs(y) < 1e-9, 1e-9, x)
    return complexes.atan2(xp.sqrt(x * x + y * y), z), complexes.atan2(y, x)


def _polarisation_turn(up: Tensor, direction: Tensor) -> tuple[Tensor, Tensor]:
    """cos ψ and sin ψ of TR 38.901 (7.1-15), from the body's z axis, with no trigonometry."""
    (x, y, z), (up_x, up_y, up_z) = parts(direction), parts(up)
    # The two additions settle a direction along either z axis, and are lost in rounding elsewhere.
    x = x + 1e-17
    level = xp.sqrt(x * x + y * y)
    x, y = x / level, y / level
    cos = up_z * level - z * (up_x * x + up_y * y) + 1e-17
    sin = up_x * y - up_y * x
    norm = xp.sqrt(cos * cos + sin * sin)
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
