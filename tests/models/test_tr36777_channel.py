"""TR 36.777's fast fading against the standard's tables."""

import functools

import numpy as np
import pytest
from sionna.phy.channel.tr38901 import CDL, AntennaArray
from tools import assert_mean, omni

from sionna_uav import TR36777, ElevationAwareChannel, TR36777Channel

UAV, MAST = np.array([300.0, -400, 90]), np.array([0.0, 0, 25])
# ASA, ASD, ZSA, ZSD, K and delay spread.
TABLE = {
    ("RMa-AV", True): (0.2, 0.2, 0.1, 0.1, 20, 10e-9),
    ("RMa-AV", False): (0.5, 0.5, 0.2, 0.2, 10, 30e-9),
    ("UMa-AV", True): (0.5, 0.5, 0.1, 0.1, 20, 10e-9),
    ("UMa-AV", False): (1, 1, 0.3, 0.3, 10, 30e-9),
}


@functools.cache
def made(environment):
    return TR36777Channel(large_scale=TR36777(environment), roof_height=15)


def rays_of(environment, los):
    model = made(environment)
    model.set_topology(ut_loc=UAV, bs_loc=MAST, los=los)
    rays = model.rays(200)
    return type(rays)(*(x.numpy()[:, 0, 0] for x in rays))


@pytest.mark.parametrize(("environment", "los"), TABLE)
def test_the_tables(environment, los):
    rays = rays_of(environment, los)
    power = np.abs(rays.gain[0].astype(complex)) ** 2
    asa, asd, zsa, zsd, k_db, delay_spread = TABLE[environment, los]

    def spread(values):
        return np.sqrt(np.cov(values[0], aweights=power, ddof=0))

    assert 10 * np.log10(power[0] / power[1:].sum()) == pytest.approx(k_db, abs=1e-4)
    assert spread(rays.delay) == pytest.approx(delay_spread, rel=1e-4)
    mirror = 15 if environment == "UMa-AV" else 0
    offset = los * (np.arctan((25 + 90 - 2 * mirror) / 500) + np.arctan(65 / 500))
    zenith = np.pi / 2 - rays.ground_elevation.astype(float) - offset * (np.arange(261) > 0)
    angles = rays.uav_azimuth, rays.ground_azimuth, rays.uav_elevation, zenith
    np.testing.assert_allclose(np.degrees([*map(spread, angles)]), [asa, asd, zsa, zsd], rtol=1e-3)
    direct = rays.ground_azimuth[0, 0], rays.ground_elevation[0, 0], rays.uav_elevation[0, 0]
    expected = np.arctan2(-400, 300), np.arctan(65 / 500), -np.arctan(65 / 500)
    np.testing.assert_allclose(direct, expected, rtol=1e-6)


def test_the_clusters_are_those_of_cdl_d():
    rays = rays_of("UMa-AV", False)
    _, tau = CDL("D", 1.0, 2e9, omni(1, 1), omni(1, 1), "downlink")(1, 1, 1.0)
    delays, powers = rays.delay[0, 1::20], np.abs(rays.gain[0, 1::20]) ** 2
    np.testing.assert_allclose(delays / delays[-1], tau.numpy().ravel() / 12.525, atol=1e-6)
    table = [-13.5, -18.8, -21, -22.8, -17.9, -22.9, -20.1, -21.9, -27.8, -23.6, -24.8, -30, -27.7]
    np.testing.assert_allclose(10 * np.log10(powers / powers[0]) - 13.5, table, rtol=1e-5)
    # Clusters 2 and 5 of Table 7.7.1-4, from the direct ray: AOA, AOD, ZOA and ZOD.
    angles = rays.uav_azimuth, rays.ground_azimuth, -rays.uav_elevation, -rays.ground_elevation
    for values, (second, fifth) in zip(
        angles, [(-90.8, -17), (89.2, 13), (5.4, -2.1), (-13, -1)], strict=True
    ):
        centres = (values[0, 1:] - values[0, 0]).reshape(13, 20).mean(1)
        assert np.sign(centres[1]) == np.sign(second)
        assert centres[4] / centres[1] == pytest.approx(fifth / second, rel=1e-3)
    # Within a cluster, the four angles are coupled at random.
    within = [x[:, 21:41] - x[:, 21:41].mean() for x in angles]
    for i, j in zip(*np.triu_indices(4, 1), strict=True):
        assert_mean(np.mean(within[i] * within[j], 1), 0)


def test_power_cross_polarisation_and_a_users_k():
    dual = AntennaArray(1, 1, "dual", "VH", "omni", 2e9)
    plain = {"enable_pathloss": False, "enable_shadow_fading": False}
    a, _, links = TR36777Channel(2e9, dual, dual, k_factor_db=3, **plain).draw(2000, 1, 1.0)
    np.testing.assert_allclose(links.k_factor_db, 3, rtol=1e-5)
    crossed = 10**-1.1 / (1 + 10**0.3)
    assert_mean(np.sum(np.abs(a.numpy()[:, 0, :, 0]) ** 2, (3, 4)), [[1, crossed], [crossed, 1]])


def test_what_it_does_not_cover():
    assert TR36777Channel(environment="RMa-AV").large_scale.scenario == "RMa-AV"
    with pytest.warns(UserWarning, match="fading is RMa-AV's, but .* UMa-AV's"):
        TR36777Channel(environment="RMa-AV", large_scale=TR36777("UMa-AV"))
    model = TR36777Channel()
    with pytest.warns(UserWarning, match="not at 15 m.*Sionna's UMa"):
        model.set_topology([200, 0, 15], MAST)
    with pytest.warns(UserWarning, match="roofs 20 m high.*at 10 m"):
        TR36777Channel().set_topology(UAV, [0, 0, 10])
    with pytest.raises(ValueError, match="already has a line of sight"):
        ElevationAwareChannel(scattering=TR36777Channel(los=False))
