"""Each mistake gets an error at once that names its cause."""

import subprocess
import sys
import warnings

import numpy as np
import pytest
import sionna
from sionna.phy import config
from tools import SKEW, omni

from sionna_uav import (
    TESR,
    TR36777,
    AlHourani,
    AngularProfile,
    ElevationAware,
    ElevationAwareChannel,
    LargeScaleLaw,
    NonStationary,
    Trajectory,
    TwoCylinder,
    dataset,
    random_topology,
    theory,
)
from sionna_uav.backend import xp
from sionna_uav.backend.installed import framework


@pytest.fixture(scope="module")
def model():
    return TESR()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"uav_loc": [1, np.nan, 3]}, "uav_loc must be finite"),
        ({"uav_velocities": [np.inf, 0, 0]}, "uav_velocities must be finite"),
        ({"uav_loc": [1, 2, -50]}, "uav_loc.*north-east-down"),
        ({"uav_loc": SKEW["ground_loc"]}, "uav_loc and ground_loc.*one point"),
        ({"ground_loc": [0, 0]}, "ground_loc must have shape"),
        ({"ground_loc": None}, "ground_loc must hold real numbers"),
        ({"uav_loc": np.ones((1, 1, 1, 3))}, "uav_loc must have shape"),
        ({"uav_loc": np.ones((0, 3))}, "uav_loc must have shape"),
        ({"uav_loc": [[1, 2, 3], [1, 2]]}, "uav_loc must have rows"),
        ({"uav_orientations": np.ones((2, 3))}, "uav_orientations describes 2"),
        (
            {"uav_loc": np.ones((2, 1, 3)), "ground_velocities": np.ones((3, 1, 3))},
            "uav_loc has 2, ground_velocities has 3",
        ),
    ],
)
def test_a_refused_topology_leaves_the_last(model, change, message):
    model.set_topology(**SKEW)
    before = model(1, 1, 1.0)[0]
    with pytest.raises((ValueError, TypeError), match=message):
        model.set_topology(**{**SKEW, **change})
    config.seed = 1
    np.testing.assert_array_equal(model(1, 1, 1.0)[0], before)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: TESR(3.5), "carrier_frequency is in Hz"),
        (lambda: TESR(direction="up"), "direction.*air-to-ground"),
        (lambda: TESR(2e9, [0, 0, 0]), "uav_array must have shape"),
        (lambda: TESR(2e9, None, "omni"), "ground_array must be a Sionna"),
        (lambda: TESR(k_factor_db=np.nan), "k_factor_db"),
        (lambda: TESR(los="no"), "los must be True or False"),
        (lambda: TESR(large_scale=ElevationAware), "large_scale must be a law"),
        (lambda: TESR(num_rays=0), "num_rays"),
        (lambda: TESR(num_ray=5), "num_ray"),
        (lambda: TESR(ray_sampling="random"), "ray_sampling"),
        (lambda: TESR(ring_delays=[100, 200]), "ring_delays are in seconds"),
        (lambda: TESR(ring_delays=[]), "ring_delays"),
        (lambda: TESR(ring_powers_db=[0, -3]), "ring_powers_db has 2"),
        (lambda: TESR(reflection_share=1.2), "reflection_share"),
        (lambda: TESR(angles=(0, 1, 0, 0)), "angles must be an AngularProfile"),
        (lambda: TwoCylinder(shares=(0.5, 0.4, 0.3, 0.1)), "shares.*sum to 1"),
        (lambda: TwoCylinder(uav_radius=0), "uav_radius"),
        (lambda: NonStationary(k_factor_db=3, first_tap_k_factor_db=3), "not both"),
        (lambda: NonStationary(delay_spread=100), "delay_spread is in seconds"),
        (lambda: NonStationary(death_rate=0), "death_rate"),
        (lambda: NonStationary(death_rate=1e-9), "max_clusters"),
        (lambda: AngularProfile(0, 3, 45, 0), "mean_elevation.*degrees"),
        (lambda: AngularProfile(180, 3, 0, 0), "mean_azimuth.*degrees"),
        (lambda: AngularProfile(0, -1, 0, 0), "concentration"),
        (lambda: random_topology(1, uav_height=(100, 50)), "uav_height"),
        (lambda: random_topology(1, uav_downtilt=30), "uav_downtilt.*radians"),
    ],
)
def test_arguments(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ((0, 1, 1.0), "batch_size"),
        ((2.0, 1, 1.0), "batch_size must be a whole number"),
        ((3, 1, 1.0), "batch_size is 3.*batch of 2"),
        ((2, 0, 1.0), "num_time_steps"),
        ((2, 1, -1.0), "sampling_frequency"),
        ((2, 1, np.nan), "sampling_frequency"),
        ((2, 2**28, 1e6), "2³¹"),
    ],
)
def test_calls(model, request_, message):
    model.set_topology(np.full((2, 1, 3), 50), [0, 0, 2])
    with pytest.raises((ValueError, TypeError), match=message):
        model(*request_)


def test_assignments_and_degrees(model):
    for name in ("k_factor_db", "ring_delays", "num_rays"):
        with pytest.raises(AttributeError, match=f"{name} is fixed"):
            setattr(model, name, 1)
    for other, name in [(NonStationary(), "drift"), (model, "delay_spread_std_log10")]:
        with pytest.raises(AttributeError, match=f"{name} is fixed"):
            setattr(other, name, 0)
    with pytest.warns(UserWarning, match="uav_orientations.*degrees"):
        model.set_topology([9, 0, 9], [0, 0, 2], uav_orientations=[0, 10, 0])


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)


@pytest.mark.parametrize(
    ("version", "hidden", "remedy"),
    [
        ("1.1.0", "", 'found 1.1.0.*"sionna>=1.2,<2"'),
        ("2.0.1", "", 'found 2.0.1.*"sionna>=2.2"'),
        ("1.2.2", "tensorflow", 'runs on tensorflow, which is not installed.*"tensorflow>=2.18"'),
        ("2.2.0", "torch", "runs on torch, which is not installed.*pip install .* torch"),
    ],
)
def test_a_sionna_that_cannot_be_used_gets_the_remedy(version, hidden, remedy, monkeypatch):
    monkeypatch.setattr(sionna, "__version__", version)
    monkeypatch.setitem(sys.modules, hidden, None)
    with pytest.raises(ImportError, match=remedy):
        framework()


def test_the_ray_tracer_is_not_loaded():
    result = python(
        "import sys; from sionna_uav import *; print({'sionna.rt', 'mitsuba'} & set(sys.modules))"
    )
    assert result.stdout.strip() == "set()"


def test_an_array_for_another_carrier(recwarn):
    TESR(2e9, omni(1, 1, 28e9), omni(1, 2, 2.1e9))
    assert not [w for w in recwarn if "built for" in str(w.message)]
    with pytest.warns(UserWarning, match=r"ground_array was built for 3.5e\+09 Hz"):
        TESR(ground_array=omni(1, 2, 3.5e9))


def test_degrees_in_a_trajectory(recwarn):
    places = [[0, 0, 9], [1, 0, 9]]
    laps = Trajectory([0, 1], places, [[0, 0, 0], [40, 0, 0]])
    assert not [w for w in recwarn if "degrees" in str(w.message)]
    for make in (
        lambda: laps.mounted([0, 90, 0]),
        lambda: Trajectory.hover(places[0], 1, orientation=[180, 0, 0]),
        lambda: Trajectory([0, 1], places, [[0, 0, 0], [0, 10, 0]]),
    ):
        with pytest.warns(UserWarning, match="convert degrees"):
            make()


def test_what_a_users_law_returns():
    class Law(LargeScaleLaw):
        def __init__(self, pack, chance):
            self.pack, self.chance = pack, chance

        def _path_loss_db(self, link, carrier_frequency):
            return self.pack([link.distance, link.distance + 20])

        def _los_probability(self, link):
            return self.chance

    link = [[0, 0, 60], [0, 0, 70]], [0, 0, 0], 2e9
    np.testing.assert_allclose(Law(list, 0.75).path_loss_db(*link), [65, 75])
    with pytest.raises(ValueError, match="return the tuple"):
        Law(xp.stack, 0.75).path_loss_db(*link)
    for use in (lambda law: law.path_loss_db(*link), lambda law: TESR(large_scale=law)(1, 1, 1.0)):
        with pytest.raises(ValueError, match="from 0 to 1; got 75"):
            use(Law(tuple, 75))


def test_a_flight_refuses_before_it_works(model, tmp_path):
    flight = model.fly(Trajectory([2, 3], [[0, 0, 9], [1, 0, 9]]), [9, 9, 2], 2, step=0.25)
    assert (flight.start, flight.end) == (2, 3)
    with pytest.raises(ValueError, match="subtract carrier_frequency"):
        flight.frequency_response(2, [2e9])
    with pytest.raises(ValueError, match="holds 10 from 2 s on"):
        dataset.write(tmp_path / "long.h5", flight, 11, 1, 1e3)


def test_a_topology_that_the_law_refuses_leaves_the_last():
    class Law(LargeScaleLaw):
        def _path_loss_db(self, link, carrier_frequency):
            return link.uav_height

        def _los_probability(self, link):
            return link.uav_height / 100

    model = ElevationAwareChannel(large_scale=Law())
    model.set_topology([9, 0, 50], [0, 0, 2])
    with pytest.raises(ValueError, match="from 0 to 1"):
        model.set_topology([9, 0, 200], [0, 0, 2])
    assert model.draw(1, 1, 1.0).links.path_loss_db == 50


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_papers_scenario_is_not_held_to_a_laws_range_but_the_carrier_is():
    ElevationAwareChannel()(1, 1, 1.0)
    theory.rms_delay_spread(TwoCylinder(large_scale=TR36777("RMa-AV")))
    with pytest.warns(UserWarning, match=r"carrier should be from 0.7 to 6 GHz, not 28 GHz$"):
        ElevationAwareChannel(28e9, large_scale=AlHourani())(1, 1, 1.0)


def test_a_requested_state_is_held_to_its_range():
    model = ElevationAwareChannel(large_scale=TR36777("UMa-AV"))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model.set_topology([300, 0, 200], [0, 0, 25])
    with pytest.warns(UserWarning, match="without line of sight, the UAV's height"):
        model.set_topology(los=False)


@pytest.mark.parametrize("form", [list, np.array])
def test_a_model_keeps_its_own_copy_of_an_argument(form):
    delays = form([1e-7, 2e-7])
    model = TESR(ring_delays=delays, num_rays=2)
    delays[0] = 5e-7
    assert model.ring_delays[0] == 1e-7 and "5e-07" not in repr(model)
    assert float(model(1, 1, 1.0)[1][0, 0, 0, 2]) == pytest.approx(1e-7, rel=1e-4)
