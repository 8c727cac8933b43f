"""TR 36.777's fast fading on Sionna's own generator of TR 38.901 7.5: the tests' reference.

It shares no code with the package. Sionna's tables serve, with the annex's changes made here.
"""

import numpy as np
from framework import TORCH, tensor, to_numpy
from sionna.phy.channel import tr38901

from sionna_uav.backend import xp

# The last axis of Sionna's means and deviations. K is in dB/10.
DS, ASD, ASA, SF, K, ZSA, ZSD = range(7)
# B.1.2, by environment and state: a, b, c and e of the mean a·lg h + b and deviation c·exp(e·h).
ALTERNATIVE_2 = {
    ("RMa-AV", True): {
        DS: (0.0549, -8.0945, 1.1879, -0.0086),
        ASA: (-2.214, -1.1645, 2.5622, -0.00251),
        ASD: (-1.431, -0.89, 2.2056, 0.0008),
        ZSA: (-0.2409, -0.1569, 0.7579, -0.0069),
        ZSD: (0.8105, -0.9774, 0.7106, -0.0068),
        K: (2.255, -0.472, 0.6988, 0.01659),
    },
    ("RMa-AV", False): {
        DS: (-1.3465, -7.0805, 1.5546, 0.0043),
        ASA: (-1.602, 1.439, 1.5316, -0.0056),
        ASD: (-1.4633, 0.5212, 1.357, 0.0018),
        ZSA: (-1.097, 0.3287, 1.631, -0.0087),
        ZSD: (-0.869, -1.2355, 1.5851, -0.0079),
    },
    ("UMa-AV", True): {
        DS: (-0.31, -6.845, 0.7294, 0.0014),
        ASA: (-2.4985, -1.602, 1.0389, 0.0085),
        ASD: (-0.0135, 1.345, 1.0188, -0.0001),
        ZSA: (-0.2895, 0.225, 0.9576, -0.0018),
        ZSD: (-0.2975, -0.5798, 1.0757, 0.0059),
        K: (0.4217, 0.5787, 0.8158, 0.0046),
    },
    ("UMa-AV", False): {
        DS: (0.0965, -7.503, 0.9745, -0.0045),
        ASA: (-2.266, -2.666, 1.022, 0.009944),
        ASD: (1.17, -0.665, 1.2387, -0.0046),
        ZSA: (-0.0005, -0.4695, 1.6237, -0.0076),
        ZSD: (0.925, -2.725, 1.6421, -0.0092),
    },
}


def single(values):
    return tensor(np.asarray(values, np.float32))


def scenario(environment, alternative, los, carrier, user_array, station_array):
    """For links that are all in one state. In Alternative 1, give it the UAV as the station."""
    name = "UMa" if alternative == 1 else environment[:3]

    class Aerial(getattr(tr38901, f"{name}Scenario")):
        clips = alternative == 2

        def _compute_lsp_log_mean_std(self):
            super()._compute_lsp_log_mean_std()
            names = "_lsp_log_mean", "_lsp_log_std", "_zod_offset"
            mean, std, offset = (to_numpy(getattr(self, x)).copy() for x in names)
            height = to_numpy(self.h_ut)[:, None]
            if alternative == 1:
                offset[:] = 0
            elif alternative == 2:
                for index, (a, b, c, e) in ALTERNATIVE_2[environment, los].items():
                    mean[..., index] = a * np.log10(height) + b
                    std[..., index] = c * np.exp(e * height)
            else:
                mean[..., K], std[..., K] = 1.5, 0
                mean[..., ZSD] = np.minimum(mean[..., ZSD], np.log10(52))
            if name == "RMa" and not TORCH:  # Sionna 1.2 leaves this offset in radians.
                offset = np.degrees(offset)
            if not TORCH:  # Its direct ray has ZOA = ZOD + 180°, which mirrors that ray's azimuth.
                self._los_zoa = 180 - self.los_zod
            for attribute, values in zip(names, (mean, std, offset), strict=True):
                (self._update_attr if TORCH else self.__setattr__)(attribute, single(values))

    Aerial.__name__ = f"{name}Aerial"  # Sionna 2 tells the scenario by this name.
    arguments = [carrier, *["low"] * (name != "RMa"), user_array, station_array, "downlink"]
    release = {"spec_version": "16.1"} if TORCH else {}
    return Aerial(*arguments, enable_pathloss=False, enable_shadow_fading=False, **release)


def channel(scenario, los, users, stations, velocities):
    """With one link in each example. Its large-scale parameters are drawn, and clipped as ours."""
    model = tr38901.SystemLevelChannel(scenario)
    if not TORCH:  # Sionna 1.2 has −0.1481 for the −1.1481 of Table 7.5-3.
        offsets = to_numpy(model._ray_sampler._ray_offsets)[::2]
        model._ray_sampler._ray_offsets = single(np.outer(offsets, [1, -1]).ravel())
    places = [single(np.asarray(x)[:, None]) for x in (users, stations, velocities)]
    level, indoors = single(np.zeros(places[0].shape)), xp.zeros([len(users), 1], dtype=xp.bool)
    outdoors = {"in_car": indoors} if TORCH and "RMa" in type(scenario).__name__ else {}
    model.set_topology(*places[:2], level, level, places[2], indoors, los, **outdoors)
    if scenario.clips:
        model._lsp.k_factor = xp.clip(model._lsp.k_factor, 10**-0.5, 1e4)
        model._lsp.ds = xp.minimum(model._lsp.ds, 10e-6)
    return model


def rays(model, los):
    """Powers, and then AOD, AOA, ZOD and ZOA in radians, each ``[links, rays]``."""
    found, geometry = model._ray_sampler(model._lsp), model._scenario
    k = to_numpy(model._lsp.k_factor)[:, 0] * los
    powers = np.repeat(to_numpy(found.powers)[:, 0, 0], 20, 1) / 20
    angles = [
        np.c_[
            np.radians(to_numpy(getattr(geometry, f"los_{name}"))[:, 0]),
            to_numpy(getattr(found, name)).reshape(len(k), -1),
        ]
        for name in ("aod", "aoa", "zod", "zoa")
    ]
    return np.c_[k, powers] / (1 + k), *angles
