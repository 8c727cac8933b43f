"""Two rays against their closed form."""

import numpy as np
import pytest
from sionna.phy.channel.tr38901 import AntennaArray
from tools import C, assert_mean

from sionna_uav import ElevationAware, FreeSpace, Trajectory, TwoRay, plot, theory
from sionna_uav.rays.materials import material

CARRIER = 2.4e9
DISTANCES = np.geomspace(40, 3000, 200)


def closed_form(distance, high, low, permittivity, conductivity, roughness=0.0):
    """For vertical and for horizontal polarisation, relative to free space."""
    wavelength = C / CARRIER
    direct, longer = np.hypot(distance, high - low), np.hypot(distance, high + low)
    psi = np.arctan2(high + low, distance)
    epsilon = permittivity - 1j * conductivity / (2 * np.pi * CARRIER * 8.8541878e-12)
    root = np.sqrt(epsilon - np.cos(psi) ** 2)
    smooth = np.exp(-2 * (2 * np.pi * roughness * np.sin(psi) / wavelength) ** 2)
    waves = np.exp(-2j * np.pi * np.array([direct, longer]) / wavelength)
    return [
        waves[0] + direct / longer * smooth * (z - root) / (z + root) * waves[1]
        for z in (epsilon * np.sin(psi), np.sin(psi))
    ]


@pytest.mark.parametrize(
    ("ground", "constants", "roughness"),
    [
        ("medium", (15 * 2.4**-0.1, 0.035 * 2.4**1.63), 0.0),
        ((70, 5), (70, 5), 0.1),
    ],
)
@pytest.mark.filterwarnings("ignore:.*takes the earth as flat")
def test_the_closed_form(ground, constants, roughness):
    dual = AntennaArray(1, 1, "dual", "VH", "omni", CARRIER)
    model = TwoRay(CARRIER, dual, dual, ground=ground, roughness=roughness, k_factor_db=np.inf)
    for low in (10, 120):
        model.set_topology(np.outer(DISTANCES, [0.6, 0.8, 0]) + [0, 0, 50], [0, 0, low])
        a, tau = (x.numpy()[0, 0] for x in model(1, 1, 1.0))
        vertical, horizontal = closed_form(DISTANCES, 50, low, *constants, roughness)
        h = a.sum((3, 4))
        # Two horizontal elements that face each other are opposed.
        expected = [[vertical, 0 * vertical], [0 * vertical, -horizontal]]
        assert np.abs(h.swapaxes(1, 2) - expected).max() < 1e-4
        excess = np.hypot(DISTANCES, 50 + low) - np.hypot(DISTANCES, 50 - low)
        np.testing.assert_allclose(tau, np.outer(excess / C, [0, 1, 1]), rtol=1e-5)


def test_its_lobes_in_flight_with_both_ends_in_the_air():
    model = TwoRay(CARRIER, large_scale=FreeSpace(), ground=(70, 5), k_factor_db=np.inf, num_rays=1)
    ends = (
        Trajectory.line([100, 0, 50], [700, 0, 50], 30),
        Trajectory.line([0, 0, 20], [-200, 0, 20], 10),
    )
    times = np.linspace(0, 20, 2000)
    h = model.fly(*ends).cir(times)[0].numpy().sum(5).ravel()
    distance = 100 + 40 * times
    free = C / CARRIER / (4 * np.pi * np.hypot(distance, 30))
    assert np.abs(h / free - closed_form(distance, 50, 20, 70, 5)[0]).max() < 1e-4


def test_the_diffuse_part_comes_from_around_the_reflection():
    model = TwoRay(CARRIER, diffuse_radius=12)
    model.set_topology([600, 0, 50], [0, 0, 10])
    a, _, links = model.draw(2000, 1, 1.0)
    np.testing.assert_allclose(links.k_factor_db, 25, rtol=1e-5)
    assert_mean(np.abs(a.numpy()[..., 2, 0].ravel()) ** 2, 1 / (1 + 10**2.5))
    rays = model.rays(20)
    azimuth, elevation = (x.numpy()[..., 2:] for x in (rays.ground_azimuth, rays.ground_elevation))
    off = np.abs(10 / np.tan(-elevation) * np.exp(1j * azimuth) - 100)
    assert 11.8 < off.max() < 12.01


def test_water():
    """Klein and Swift's older fit gives 72 − j67 for the sea at 1.4 GHz and 20 °C."""
    permittivity, conductivity = material("sea", 1.4e9)
    loss = conductivity / (2 * np.pi * 1.4e9 * 8.854e-12)
    np.testing.assert_allclose([permittivity, loss], [72, 67], rtol=0.02)
    np.testing.assert_allclose(material("sea", 1e6)[1], 4.79, rtol=2e-3)
    assert material("fresh-water", 1e6) == pytest.approx((80.2, 0), abs=0.05)
    assert material("fresh-water", 10e9)[0] == pytest.approx(61, abs=1)


def test_its_limits():
    model = TwoRay(CARRIER)
    model.set_topology([3000, 0, 100], [0, 0, 10])
    delays, powers = theory.power_delay_profile(model)
    reflected = (
        closed_form(3000, 100, 10, *material("sea", CARRIER))[0]
        - closed_form(3000, 100, 10, 1, 0)[0]
    )
    assert powers[1] / powers[0] == pytest.approx(abs(reflected) ** 2, rel=1e-4) and delays[1] > 0
    assert "diffuse" in plot.scene(model).get_legend_handles_labels()[1]
    for function in (theory.correlation, theory.level_crossing_rate):
        with pytest.raises(ValueError, match="TwoRay"):
            function(model, [0.1])
    with pytest.warns(UserWarning, match="curve moves the lobes at 20000 m"):
        model.set_topology([20e3, 0, 100], [0, 0, 30])
    with pytest.warns(UserWarning, match="known from 1 to 10 GHz"):
        TwoRay(28e9, ground="wet")
    with pytest.warns(UserWarning, match="with ElevationAware: a law other than FreeSpace"):
        TwoRay(large_scale=ElevationAware())
    for ground in ("lava", (0.5, 1), (4, -1), 3):
        with pytest.raises(ValueError, match="ground"):
            TwoRay(ground=ground)
