"""A flat ground that reflects coherently: TR 38.901 7.6.8."""

import math
from dataclasses import dataclass

from scipy.constants import epsilon_0

from sionna_uav.backend import Complex, Tensor, xp
from sionna_uav.core import checks
from sionna_uav.core.numerics import SPEED_OF_LIGHT, safe_sqrt


@dataclass(frozen=True)
class Ground:
    """Makes a scene's reflection follow Fresnel's coefficients and the phase of its length.

    Args:
        permittivity: The real part of the relative permittivity, at the carrier.
        conductivity: S/m, at the carrier.
        roughness: The RMS height in m.
    """

    permittivity: float
    conductivity: float
    roughness: float = 0.0

    def __post_init__(self) -> None:
        for name, low in (("permittivity", 1), ("conductivity", 0), ("roughness", 0)):
            object.__setattr__(self, name, checks.number(name, getattr(self, name), low))

    def coefficients(self, sine: Tensor, wavelength: float) -> list[Complex]:
        """Γ_V and Γ_H, (7.6-41) and (7.6-42), from the sine of the grazing angle ψ."""
        loss = self.conductivity * wavelength / (2 * math.pi * SPEED_OF_LIGHT * epsilon_0)
        # √(ε − cos²ψ) = p − jq, for ε = ε_r − j·loss. Its argument's real part is never negative.
        real = self.permittivity - 1 + sine * sine
        p = safe_sqrt((safe_sqrt(real * real + loss**2) + real) / 2)
        q = loss / 2 / xp.maximum(p, 1e-100)
        smooth = xp.exp(-2 * xp.square(2 * math.pi * self.roughness / wavelength * sine))

        def ratio(re: Tensor, im: Tensor) -> Complex:
            """(z − root)/(z + root), for z = re + j·im."""
            scale = smooth / (xp.square(re + p) + xp.square(im - q) + 1e-100)
            return Complex.of(re - p, im + q).times(Complex.of(re + p, q - im)).scaled(scale)

        return [ratio(self.permittivity * sine, -loss * sine), ratio(sine, 0 * sine)]
