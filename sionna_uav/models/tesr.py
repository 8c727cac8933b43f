"""The truncated ellipsoidal scattering region model of Chang, Bian, Wang and others."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from sionna_uav.backend import constant, execution, xp
from sionna_uav.core import checks
from sionna_uav.core.numerics import SPEED_OF_LIGHT
from sionna_uav.engine.arguments import fixed_arguments
from sionna_uav.engine.geometric import GeometricModel, height_limit
from sionna_uav.geometry.angles import BEHIND_THE_STATION, AngularProfile, checked_profile
from sionna_uav.geometry.surfaces import Ring, ring_length
from sionna_uav.geometry.vectors import Coordinates, Endpoints
from sionna_uav.rays.link import Link
from sionna_uav.rays.scene import Bounce, Cluster, Scene

_DECAY_DB_PER_SECOND = -3 / 100e-9
_LONGEST_DELAY = 1e-3
_DEFAULT_DELAYS = (100e-9, 200e-9, 300e-9)


@fixed_arguments
class TESR(GeometricModel):
    """The truncated ellipsoidal scattering region model: wideband and stationary.

    The paths are the line of sight, the reflection, and one for each ring. The paper gives no K,
    delays, powers or heights, so those defaults are ours. The reflection's share and the
    elevations are the non-stationary paper's.

    Until ``set_topology``, the UAV is 1000 m east of a 10 m station, at an elevation of π/24, and
    the two face each other. Both head north-east: the station at 10 m/s, and the UAV at 30 m/s,
    climbing at π/24.

    Args:
        reflection_share: The ground reflection's share of the power outside the line of sight.
        ring_delays: Seconds after the line of sight. A ring that would come within 5 m of the
            station is moved out, and ``tau`` reports the delay used. You get a warning if
            that happens to delays that you set.
        ring_powers_db: The rings' powers relative to each other; by default -3 dB per 100 ns.
        angles: The scatterers' ``AngularProfile`` at the station, or its name. The default is the
            paper's, ``"behind"`` the station: (π, 10, π/24, π/24). A directional antenna would
            hardly see those, so give it ``"around"``, which is uniform in azimuth. With such an
            antenna the default warns.
        max_scatterer_height: Metres, or ``None`` for no limit.
        delay_spread_std_log10: Makes links differ. Each link's ring delays are multiplied by ten
            to the power of a normal number with this deviation. In flights and under spatial
            consistency, that number changes smoothly with position.
        **shared: The arguments of ``GeometricModel``. K is 10 dB by default.

    Example:
        >>> model = TESR(3.5e9, ring_delays=[80e-9, 250e-9], k_factor_db=6)
        >>> a, tau = model(batch_size=8, num_time_steps=14, sampling_frequency=14e3)
        >>> print((np.asarray(tau)[0, 0, 0] * 1e9).round())
        [  0.   9.  80. 250.]
    """

    def __init__(
        self,
        carrier_frequency: float = 2e9,
        uav_array: Any = None,
        ground_array: Any = None,
        direction: str = "air-to-ground",
        *,
        reflection_share: float = 0.2,
        ring_delays: Sequence[float] = _DEFAULT_DELAYS,
        ring_powers_db: Sequence[float] | None = None,
        angles: AngularProfile | str = BEHIND_THE_STATION,
        max_scatterer_height: float | None = 50.0,
        delay_spread_std_log10: float = 0.0,
        **shared: Any,
    ) -> None:
        super().__init__(carrier_frequency, uav_array, ground_array, direction, **shared)
        self._reflection_share = checks.number("reflection_share", reflection_share, 0, 1)
        self._ring = Ring(checked_profile("angles", angles), height_limit(max_scatterer_height))
        self._check_default_angles(angles)
        delays = _series("ring_delays", ring_delays)
        if not 0 <= delays.min() <= delays.max() <= _LONGEST_DELAY:
            raise ValueError(
                f"ring_delays are in seconds, from 0 to {_LONGEST_DELAY:g}; got {ring_delays!r}. "
                "For 100 ns, pass 100e-9"
            )
        powers_db = delays * _DECAY_DB_PER_SECOND
        if ring_powers_db is not None:
            powers_db = _series("ring_powers_db", ring_powers_db)
        if len(powers_db) != len(delays):
            raise ValueError(
                f"ring_powers_db has {len(powers_db)} values, but ring_delays has {len(delays)}"
            )
        self._ring_delays = delays[:, None]
        self._vary_delays(delay_spread_std_log10)
        self._warned = ring_delays is _DEFAULT_DELAYS  # Nobody has asked for those.
        self._ring_powers = special.softmax(powers_db * math.log(10) / 10)[:, None]

    def scene(self, link: Link) -> Scene:
        """The taps between UAV element p and station element q, with k = 2π/λ::

            h₁(t) = √P₁ · exp(−jk·d(p, q)) · exp(j2π·f₁·t)                                     (7)
            h₂(t) = √P₂ · exp(−j(θ + k·(d(p, R) + d(R, q)))) · exp(j2π·f₂·t)                   (8)
            hₗ(t) = √(Pₗ/N) · Σₙ exp(−j(θₙ + k·(d(p, sₙ) + d(sₙ, q)))) · exp(j2π·fₙ·t),  l > 2   (9)

        R is the point of reflection, the sₙ are the N scatterers of ring l, each θ is uniform, and
        each f is a ray's Doppler shift. This method gives the powers P and the ring on which the
        sₙ are drawn. ``kernel/sum.py`` computes the sums. There, θₙ absorbs the length between the
        arrays' centres, and the polarisation matrix holds exp(−jθₙ)/√N.
        """
        rest = 1 - link.los_share
        reflection = rest * link.los * self._reflection_share
        delays = constant(self._ring_delays)
        if self.field_distances:
            delays = delays * self._delay_factor(link.fields)
        excess = ring_length(link.terminals, delays) - link.terminals.distance()
        rings = Cluster(
            path=2,
            power=(rest - reflection) * constant(self._ring_powers),
            bounces=[Bounce("ring", self._ring)],
            delay=excess / SPEED_OF_LIGHT,
            ring_delay=delays,
        )
        return Scene(link.los_share, [rings], reflection, reflection_path=1)

    def _check_geometry(self, uav_loc: np.ndarray, ground_loc: np.ndarray) -> None:
        if self._warned:
            return
        with execution.outside_graphs():
            ends = (Coordinates(*xp.unstack(xp.asarray(x), -1)) for x in (uav_loc, ground_loc))
            terminals = Endpoints(*ends)
            excess = ring_length(terminals, 0.0) - terminals.distance()
        shortest = xp.to_numpy(excess) / SPEED_OF_LIGHT
        if moved := np.count_nonzero(self._ring_delays < shortest.max()):
            self._warned, worst = True, shortest.argmax()
            warnings.warn(
                f"TESR moves {moved} of your ring_delays out to {shortest.max() * 1e9:.0f} ns, "
                "the shortest delay that a ring on the ground can have around a station "
                f"{np.broadcast_to(ground_loc[..., 2], shortest.shape).flat[worst]:g} m high, with "
                "the UAV where it is. Lengthen the delays, or use SiteChannel or TR36777Channel",
                stacklevel=checks.callers_level(),
            )


def _series(name: str, values: Any) -> np.ndarray:
    array = execution.known(checks.finite(name, values))
    if array is None or array.ndim != 1 or not len(array):
        raise ValueError(f"{name} must list one number for each ring; got {values!r}")
    return array.copy()
