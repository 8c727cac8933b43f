"""The statistics that a geometric model or a flight would have with infinitely many rays.

They include the arrays' patterns and polarisation, and describe the sum over all paths. If each
link of a model has its own clusters, as in ``NonStationary``, they describe one link. Pass a
flight, a frozen model, or a model with ``always_generate_lsp=False`` in that case.

Every function takes these keyword arguments:

- ``time``: for a flight, the instant in seconds whose local statistics you want.
- ``link``: ``(batch, rx, tx)``, where there is more than one link.
- ``path``, ``component``: only that path, or only the rays of that name, such as ``"los"``.
- ``uav_element``, ``ground_element``: the antenna element at each end, 0 by default.
  ``correlation`` takes the pairs ``uav_elements`` and ``ground_elements`` instead.

The components are ``"los"`` and ``"reflection"``; TESR's ``"ring"``; NonStationary's
``"near_cylinder"``, ``"single_bounce"`` and ``"double_bounce"``; TwoCylinder's ``"uav_cylinder"``,
``"ground_cylinder"``, ``"ground_disc"`` and ``"double_bounce"``; and TwoRay's ``"diffuse"``. Rays
that a model gives by angle, as ``SiteChannel`` does, are ``"plane_waves"``.

Correlations and spectra are normalised to the power of the rays that you select, while
``power_delay_profile`` gives shares of the whole link's power. If each call draws the line-of-sight
(LoS) state, the LoS and NLoS statistics are weighted by their probability and mean gain. TwoRay's
spectra and profiles add the powers of its two rays, and so leave out their interference.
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
