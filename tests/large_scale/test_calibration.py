"""3GPP's calibration of TR 38.901 7.9.6.1: a UAV as the target of radars on masts, in UMa-AV.

In the first case each mast hears its own echo. In the second, users on the ground hear it, and
they reach the UAV by UMi-AV's law.
"""

import numpy as np
import pytest
from framework import to_numpy
from numpy.testing import assert_allclose
from tools import C

from sionna_uav import TR36777, ElevationAwareChannel

PERCENTILES = [5, 25, 50, 75, 95]
# The median of the companies' results in 3GPP's R1-2509126, as tabulated in
# github.com/NVIDIA/aerial-cuda-accelerated-ran (Apache-2.0).
REPORTED_DB = {
    6e9: [-183.69, -180.91, -177.57, -172.50, -164.82],
    30e9: [-197.74, -194.89, -191.49, -186.52, -178.80],
}
# The same for the second case at 6 GHz, from ten companies.
REPORTED_TO_USERS_DB = [-169.84, -167.99, -166.40, -164.65, -162.17]
CROSS_SECTION_DB = -12.81


LATTICE = np.mgrid[-2:3, -2:3].reshape(2, -1)
#: 19 masts, 500 m apart, as east + j·north.
MASTS = (500 * np.array([1, np.exp(1j * np.pi / 3)]) @ LATTICE)[np.abs(LATTICE.sum(0)) <= 2]


def over_the_middle_cell(count, seed):
    places = np.random.default_rng(seed).uniform(-290, 290, (2 * count, 2)) @ [1, 1j]
    return places[np.abs(places[:, None] - MASTS).min(1) == np.abs(places)][:count]


def at_height(places, height):
    return np.stack([places.real, places.imag, np.full(places.shape, height)], -1)


def losses_db(scenario, carrier, uavs, stations, seed):
    """Path loss with shadowing, ``[batch, stations, UAVs]``."""
    model = ElevationAwareChannel(carrier, large_scale=TR36777(scenario))
    model.set_topology(uavs, stations)
    links = model.draw(None, 1, 1.0, seed=seed).links
    return to_numpy(links.path_loss_db + links.shadow_fading_db)


def best_four_gains_db(both_losses_db, carrier):
    """From the sums of the losses to the UAV and from it, ``[pairs of ends, UAVs]``."""
    aperture_db = 10 * np.log10((C / carrier) ** 2 / (4 * np.pi))
    return np.sort(-both_losses_db - aperture_db + CROSS_SECTION_DB, 0)[-4:]


def monostatic_gains_db(carrier, drops=20_000):
    uavs = at_height(over_the_middle_cell(drops, 1), 200)
    (loss_db,) = losses_db("UMa-AV", carrier, uavs, at_height(MASTS, 25), 1)
    return best_four_gains_db(2 * loss_db, carrier)


def gains_to_users_db(carrier, drops=5000):
    """Each UAV has 30 users of its own, 1.5 m high."""
    uavs = at_height(over_the_middle_cell(drops, 1), 200)
    users = at_height(over_the_middle_cell(30 * drops, 2).reshape(drops, 30), 1.5)
    (to_masts,) = losses_db("UMa-AV", carrier, uavs, at_height(MASTS, 25), 1)
    # 3GPP uses the law far below the 10 m masts that it was made for.
    with pytest.warns(UserWarning, match="station's height"):
        to_users = losses_db("UMi-AV", carrier, uavs[:, None], users, 2)[..., 0].T
    return best_four_gains_db((to_masts[:, None] + to_users).reshape(-1, drops), carrier)


@pytest.mark.parametrize("carrier", REPORTED_DB)
def test_coupling_gain_is_what_3gpps_members_report(carrier):
    found = np.percentile(monostatic_gains_db(carrier), PERCENTILES)
    assert_allclose(found, REPORTED_DB[carrier], atol=0.3)


def test_so_is_the_gain_from_masts_to_users():
    found = np.percentile(gains_to_users_db(6e9), PERCENTILES)
    assert_allclose(found, REPORTED_TO_USERS_DB, atol=0.3)
