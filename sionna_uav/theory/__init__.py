"""Reference statistics of a geometric model or a flight: those of infinitely many rays.

They include the arrays' patterns and polarisation, and concern the sum over paths. Every function
takes these keyword arguments:

- ``time``: seconds into a flight, for its local statistics then. ``NonStationary`` needs a flight.
- ``link``: ``(batch, rx, tx)``, where there is more than one link.
- ``path``, ``component``: only that path, or only the rays of that name, such as ``"los"``.
- ``uav_element``, ``ground_element``: both 0 by default. ``correlation`` takes pairs instead.

The components are ``"los"`` and ``"reflection"``; TESR's ``"ring"``; NonStationary's
``"near_cylinder"``, ``"single_bounce"`` and ``"double_bounce"``; TwoCylinder's ``"uav_cylinder"``,
``"ground_cylinder"``, ``"ground_disc"`` and ``"double_bounce"``; and TwoRay's ``"diffuse"``.

Correlations and spectra are normalised to the selection's own power, while ``power_delay_profile``
gives shares of the whole link's. Where a law draws the state, the two states are weighted by their
probability and mean gain. TwoRay's spectra and profiles add its two rays' powers.
"""

from sionna_uav.theory.statistics import (
    average_fade_duration,
    correlation,
    doppler_spectrum,
    level_crossing_rate,
    power_delay_profile,
    rms_angle_spreads,
    rms_delay_spread,
)

__all__ = [
    "average_fade_duration",
    "correlation",
    "doppler_spectrum",
    "level_crossing_rate",
    "power_delay_profile",
    "rms_angle_spreads",
    "rms_delay_spread",
]
