"""Set-ups whose channels would look right and be wrong, and the remedies that warnings name."""

import numpy as np
import pytest
from framework import tensor, value_and_gradients
from sionna.phy.channel.tr38901 import Antenna
from tools import EVERY_MODEL, C, assert_mean, omni

from sionna_uav import (
    P1410,
    TESR,
    AlHourani,
    AngularProfile,
    ElevationAware,
    FreeSpace,
    LargeScaleLaw,
    NonStationary,
    Pattern,
    TR36777Channel,
    Trajectory,
)
from sionna_uav.extend import Bounce, Cluster, Cylinder, GeometricModel, Scene

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SECTOR = Antenna("single", "V", "38.901", 2e9)


@pytest.mark.parametrize("kind", [TESR, NonStationary])
def test_default_angles_at_a_directional_station(kind):
    azimuth = np.arange(8) * np.pi / 4
    patch = Pattern(azimuth, [-np.pi / 2, 0, np.pi / 2], np.outer([0, 8, 0], np.cos(azimuth)))
    for station in ({"ground_array": SECTOR}, {"ground_pattern": patch}):
        with pytest.warns(UserWarning, match='behind the station.*angles="around"'):
            kind(**station)
        kind(angles="behind", **station)
    kind(2e9, SECTOR, omni(1, 4), ground_pattern=Pattern.dipole())


def test_the_near_cylinder_is_behind_the_station_too():
    for options in ({"angles": AngularProfile(0, 0, 0, 0)}, {"cluster_azimuths": "uniform"}):
        with pytest.warns(UserWarning, match="behind the station"):
            NonStationary(ground_array=SECTOR, **options)


@pytest.mark.parametrize("kind", [TESR, NonStationary])
def test_with_the_remedy_a_sector_gets_the_same_power_whichever_way_it_faces(kind):
    model = kind(2e9, None, SECTOR, angles="around", los=False, num_rays=4)
    model.set_topology([500, 0, 60], [[0, 0, 9]] * 2, ground_orientations=[[0, 0, 0], [3, 0, 0]])
    facing, away = np.sum(np.abs(model(1000, 1, 1.0)[0].numpy()) ** 2, (2, 3, 4, 5, 6)).T
    assert_mean(facing - away, 0)
    # The element's gain, averaged around the horizon, is 0.8 dBi.
    assert 0.7 < facing.mean() < 1.3


class Powers(GeometricModel):
    def __init__(self, rule, **shared):
        super().__init__(num_rays=1, **shared)
        self._rule = rule

    def scene(self, link):
        direct, scattered = self._rule(link)
        walls = [Bounce("walls", Cylinder(9, AngularProfile(0, 0, 0, 0)))]
        return Scene(direct, [Cluster(0, scattered, walls)])


@pytest.mark.parametrize(
    ("rule", "flaw"),
    [
        (lambda link: (link.los_share, 3.7 - link.los_share), "powers sum to 3.7, and not 1"),
        (lambda link: (link.los * 0.8, link.los * 0 + 0.2), "without a line of sight.*sum to 0.2"),
        (lambda link: (link.los * 1.5, 1 - link.los * 1.5), "negative"),
    ],
)
def test_powers_that_do_not_sum_to_one(rule, flaw):
    with pytest.warns(UserWarning, match=flaw):
        assert Powers(rule, large_scale=AlHourani()).num_paths == 1


def test_a_state_that_cannot_occur_is_not_checked():
    assert Powers(lambda link: (link.los * 0.8, link.los * 0 + 0.2)).num_paths == 1


@pytest.mark.parametrize("kind", EVERY_MODEL)
@pytest.mark.filterwarnings("ignore:(TR36777|ElevationAware) is used outside")
def test_a_flying_base_station_by_sionnas_names(kind):
    with pytest.warns(UserWarning, match="flying base station, pass it as uav_loc"):
        kind().set_topology(ut_loc=[[90, 0, 1.5], [0, 70, 1.5]], bs_loc=[0, 0, 100])


def test_a_flight_may_take_off_beside_a_tall_mast():
    TESR(num_rays=1).fly(Trajectory.line([50, 0, 0], [50, 0, 9], 3), [0, 0, 60])
    with pytest.warns(UserWarning, match="flying base station"):
        TESR(num_rays=1).fly([50, 0, 1.5], [0, 0, 60])


@pytest.mark.parametrize("law", [AlHourani, P1410, ElevationAware])
def test_a_street_law_above_the_roofs(law):
    law().los_probability([200, 0, 45], [0, 0, 1.5])
    with pytest.warns(UserWarning, match="below the roofs.*not 45 m"):
        law().los_probability([200, 0, 45], [0, 0, 45])


def test_los_alone_keeps_what_the_call_would_have_zeroed():
    model, ends = TESR(), ([200, 0, 50], [0, 0, 10])
    model.set_topology(*ends, uav_velocities=[-19, 0, 0], uav_orientations=[0, 0, 0])
    model.set_topology(los=True)
    model.set_topology(ut_loc=ends[0], bs_loc=ends[1], los=True)
    with pytest.warns(UserWarning, match="keeps the earlier uav_velocities, as"):
        model.set_topology(*ends, los=True)
    assert model.rays(1).doppler.numpy()[0, 0, 0, 0] > 120
    model.set_topology(*ends, uav_velocities=[0, 0, 0], los=True)
    model.set_topology(*ends, los=False)


def test_delays_that_the_geometry_moves_warn_unless_they_are_the_defaults():
    uav, mast = [400, 0, 120], [0, 0, 25]
    # By the ground 5 m behind the mast.
    shortest = (np.hypot(5, 25) + np.hypot(405, 120) - np.hypot(400, 95)) / C * 1e9
    with pytest.warns(UserWarning, match=f"moves 2 of your ring_delays out to {shortest:.0f} ns"):
        TESR(ring_delays=[10e-9, 60e-9, 200e-9]).set_topology(uav, mast)
    with pytest.warns(UserWarning, match="ring_delays"):
        TESR(ring_delays=[10e-9], num_rays=1)(1, 1, 1.0)
    with pytest.warns(UserWarning, match="ring_delays"):
        TESR(ring_delays=[60e-9], num_rays=1).fly(uav, mast)
    TESR().set_topology(uav, mast)
    TESR(ring_delays=[(shortest + 1) * 1e-9]).set_topology(uav, mast)


class OwnRange(LargeScaleLaw):
    def _path_loss_db(self, link, carrier_frequency):
        return 100.0

    def check_range(self, uav_loc, ground_loc, carrier_frequency=None):
        pass


@pytest.mark.parametrize("law", [FreeSpace, OwnRange])
def test_a_link_beyond_the_radio_horizon_warns(law):
    TESR(large_scale=law()).set_topology([35e3, 0, 30], [0, 0, 10])
    law().path_loss_db([100, 0, 0], [0, 0, 0], 2e9)
    for use in (TESR(large_scale=law()).set_topology, lambda *x: law().path_loss_db(*x, 2e9)):
        with pytest.warns(UserWarning, match=r"60 km long.*horizon is at 35\.6 km"):
            use([60e3, 0, 30], [0, 0, 10])


@pytest.mark.parametrize(
    "use",
    [
        lambda x: Trajectory.line([x, 0, 50], [100, 0, 50], 10),
        lambda x: Trajectory.circle([0, 0, 50], 20, speed=x),
        lambda x: Trajectory([0, 1], [[0, 0, x], [9, 0, 9]]),
        lambda x: Trajectory.hover([0, 0, 9], 1).mounted([0, x / 9, 0]),
        lambda x: TESR(num_rays=1).fly([90, 0, 50], [0, 0, x]),
        lambda x: TESR(k_factor_db=x),
    ],
)
def test_a_gradient_that_would_be_lost_warns(use):
    use(tensor(3.0))
    with pytest.warns(UserWarning, match="needs a gradient, but only its value is used"):
        value_and_gradients(lambda x: use(x * 1.0) and x, tensor(3.0))


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("average_street_width", "give it to the RMa of a MixedNetwork"),
        ("average_building_height", "give it to the RMa of a MixedNetwork"),
        ("car_window_type", "no UAV is in a car"),
        ("blockage_model", "uav_pattern"),
    ],
)
def test_sionnas_own_arguments_get_advice(name, advice):
    with pytest.raises(TypeError, match=f"TR36777Channel has no {name}.*{advice}"):
        TR36777Channel(**{name: 20})


def test_no_uav_is_in_a_car():
    TESR().set_topology([90, 0, 50], [0, 0, 10], in_car=[[False]])
    with pytest.raises(ValueError, match="in_car puts a UAV in a car"):
        TESR().set_topology([90, 0, 50], [0, 0, 10], in_car=[[True]])
