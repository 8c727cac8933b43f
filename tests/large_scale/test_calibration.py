"""3GPP's calibration of TR 38.901 7.9.6.1: a UAV as the target of monostatic stations in UMa-AV."""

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
CROSS_SECTION_DB = -12.81


def gains_db(carrier, drops=20_000):
    """The best four of 19 masts, 500 m apart, for UAVs 200 m over the middle cell."""
    i, j = np.mgrid[-2:3, -2:3].reshape(2, -1)
    masts = 500 * (i + j * np.exp(1j * np.pi / 3))[np.abs(i + j) <= 2]
    uavs = np.random.default_rng(1).uniform(-290, 290, (2 * drops, 2)) @ [1, 1j]
    uavs = uavs[np.abs(uavs[:, None] - masts).min(1) == np.abs(uavs)][:drops]
    model = ElevationAwareChannel(carrier, large_scale=TR36777("UMa-AV"))
    places = (np.c_[x.real, x.imag, z + 0 * x.real] for x, z in ((uavs, 200), (masts, 25)))
    model.set_topology(*places)
    links = model.draw(1, 1, 1.0, seed=1).links
    loss_db = to_numpy(links.path_loss_db + links.shadow_fading_db)[0]
    aperture_db = 10 * np.log10((C / carrier) ** 2 / (4 * np.pi))
    return np.sort(-2 * loss_db - aperture_db + CROSS_SECTION_DB, 0)[-4:]


@pytest.mark.parametrize("carrier", REPORTED_DB)
def test_coupling_gain_is_what_3gpps_members_report(carrier):
    assert_allclose(np.percentile(gains_db(carrier), PERCENTILES), REPORTED_DB[carrier], atol=0.3)
