"""A flat ground that reflects coherently: TR 38.901 7.6.8."""

import math
from dataclasses import dataclass

from scipy.constants import epsilon_0

from sionna_uav.backend import Complex, Tensor, xp
from sionna_uav.core import checks
from sionna_uav.core.numerics import SPEED_OF_LIGHT


@dataclass(frozen=True)
class Ground:
    """Makes a scene's reflection follow Fresnel's coefficients and the phase of its length.

    Args:
        permittivity: The real part of the relative permittivity, at the carrier.
        conductivity: S/m, at the carrier.
        roughness: The RMS height in m.

    Example:
        >>> class Model(GeometricModel):
        ...     def scene(self, link):
        ...         lake = Ground(permittivity=80, conductivity=0.01, roughness=0.05)
        ...         return Scene(link.los, [], link.los, reflection_path=1, ground=lake)
        >>> direct, reflected = np.abs(np.asarray(Model()(1, 1, 1e3)[0])).ravel()
        >>> print(0 < reflected < direct)
        True
    """

    permittivity: float
    conductivity: float
    roughness: float = 0.0

    def __post_init__(self) -> None:
        for name, low in (("permittivity", 1), ("conductivity", 0), ("roughness", 0)):
            object.__setattr__(self, name, checks.number(name, getattr(self, name), low))

    def coefficients(self, sine: Tensor, wavelength: float) -> list[Complex]:
        """Γ_V and Γ_H, from the sine of the grazing angle ψ: (7.6-41) and (7.6-42)::

            Γ_V = (ε·sin ψ − √(ε − cos²ψ)) / (ε·sin ψ + √(ε − cos²ψ))
            Γ_H = (sin ψ − √(ε − cos²ψ)) / (sin ψ + √(ε − cos²ψ)),    ε = ε_r − jσ/(2πf·ε₀)

        Roughness s multiplies both by exp(−2·(2π·s·sin ψ/λ)²).
        """
        omega = 2 * math.pi * SPEED_OF_LIGHT / wavelength
        epsilon = complex(self.permittivity, -self.conductivity / (omega * epsilon_0))
        sin = xp.complex(sine, xp.zeros_like(sine))
        root = xp.sqrt(sin * sin + (epsilon - 1 + 1e-30))  # The root has no slope at 0.
        vertical = (sin * epsilon - root) / (sin * epsilon + root)
        horizontal = (sin - root) / (sin + root)
        smooth = xp.exp(-2 * xp.square(2 * math.pi * self.roughness / wavelength * sine))
        return [Complex.of(xp.real(x), xp.imag(x)).scaled(smooth) for x in (vertical, horizontal)]
