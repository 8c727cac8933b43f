"""The large-scale laws, against NumPy written from the equations and Sionna's TR 38.901."""

import json
import math
import re
import warnings
from functools import partial

import numpy as np
import pytest
from framework import (
    assign,
    slow_to_trace,
    tensor,
    tensorflow_only,
    to_numpy,
    value_and_gradients,
    variable,
)
from hypothesis import given
from hypothesis import strategies as st
from numpy import log10 as lg
from numpy.testing import assert_allclose
from sionna.phy.channel import tr38901

from sionna_uav import TESR, Trajectory, random_topology
from sionna_uav.backend import xp
from sionna_uav.large_scale.al_hourani import AlHourani
from sionna_uav.large_scale.elevation_aware import ElevationAware
from sionna_uav.large_scale.free_space import FreeSpace
from sionna_uav.large_scale.law import LargeScaleLaw
from sionna_uav.large_scale.p1410 import P1410
from sionna_uav.large_scale.tr36777 import TR36777

pytestmark = pytest.mark.filterwarnings("ignore:.*outside its range")

CARRIER = 2.1e9 + 1  # float32 cannot hold it
MAST = np.array([3.0, -4.0, 25.0])
LAWS = {
    "elevation-aware": lambda: ElevationAware(shadow_curvature=0.5),
    "free-space": FreeSpace,
    "al-hourani": lambda: AlHourani("suburban", shadow_std_db=(2, 7)),
    "p1410": lambda: P1410("urban", shadow_std_db=3),
    "rma": lambda: TR36777("RMa-AV"),
    "uma": lambda: TR36777("UMa-AV"),
    "umi": lambda: TR36777("UMi-AV"),
}
each_law = pytest.mark.parametrize("make", LAWS.values(), ids=LAWS)


def scatter(low, high, reach=3000, count=300):
    """UAV positions, and their horizontal and 3D distances and elevations from the mast."""
    rng = np.random.default_rng(0)
    flat, azimuth = np.geomspace(2, reach, count), rng.uniform(0, 7, count)
    z = rng.uniform(low, high, count)
    uav = np.stack([MAST[0] + flat * np.cos(azimuth), MAST[1] + flat * np.sin(azimuth), z], -1)
    return uav, flat, np.hypot(flat, z - MAST[2]), np.arctan2(abs(z - MAST[2]), flat)


def friis(distance):
    return 20 * lg(4 * np.pi * distance * CARRIER / 299792458)


def same(actual, expected):
    actual = to_numpy(actual)
    assert actual.dtype == np.float64
    assert_allclose(actual, expected, rtol=1e-11, atol=1e-11)


def everything(law, uav, ground, los=None):
    k_db = law.k_factor_db(uav, ground)
    return [
        law.path_loss_db(uav, ground, CARRIER, los),
        law.shadow_std_db(uav, ground, los),
        law.los_probability(uav, ground),
        *([] if k_db is None else [k_db]),
    ]


def values(law, uav, ground, los=None):
    return np.array([to_numpy(result) for result in everything(law, uav, ground, los)])


def test_free_space():
    uav, _, distance, _ = scatter(30, 300)
    same(FreeSpace().path_loss_db(uav, MAST, CARRIER), friis(distance))
    assert_allclose(FreeSpace().path_loss_db([0, 0, 1000], [0, 0, 0], 1e9), 92.45, atol=0.01)


def test_elevation_aware_defaults():
    uav, _, distance, theta = scatter(0, 300)
    loss, std, probability, k_db = everything(ElevationAware(), uav, MAST)
    same(loss, friis(1) + 24.6 * lg(distance * (1 - 0.06 * (1 - np.cos(theta))) ** 0.626))
    height_factor = np.minimum(1, np.exp(-0.022 * (abs(uav[:, 2] - 25) - 6.67)))
    same(std, 2.77 + (5.65 - 2.77) * np.exp(-3 * theta) * height_factor)
    p = 1 / (1 + np.exp(-0.012 * np.degrees(theta) + 0.75))
    same(k_db, 10 * lg(3 * (p / (1 - p)) ** 0.97))
    same(probability, np.ones(len(uav)))


@pytest.mark.parametrize("reference_loss_db", [None, 71.3])
def test_elevation_aware_reference(reference_loss_db):
    uav, _, distance, theta = scatter(0, 60)
    law = ElevationAware(2.1, 0.3, 0.5, reference_distance=30, reference_loss_db=reference_loss_db)
    effective = np.maximum(distance, 30) * np.sqrt(1 - 0.3 * (1 - np.cos(theta)))
    expected = (reference_loss_db or friis(30)) + 21 * lg(effective / 30)
    same(law.path_loss_db(uav, MAST, CARRIER), expected)


@pytest.mark.parametrize("dtype", [xp.float32, xp.float64], ids=str)
def test_every_parameter_may_be_a_variable(mode, dtype):
    start = ElevationAware(reference_loss_db=40).parameters()
    variables = {name: variable(value, dtype) for name, value in start.items()}
    law, uav = ElevationAware(**variables), scatter(30, 60, count=5)[0]

    @mode
    def run():
        return value_and_gradients(
            lambda *_: xp.stack(everything(law, uav, MAST)), *variables.values()
        )

    run()
    for each in variables.values():
        assign(each, each * 1.25)
    results, gradients = run()
    now = law.parameters()
    assert now == pytest.approx({name: value * 1.25 for name, value in start.items()})
    for actual, expected in zip(results, everything(ElevationAware(**now), uav, MAST), strict=True):
        same(actual, expected)
    for name, gradient in zip(variables, gradients, strict=True):
        above, below = (
            np.sum(values(ElevationAware(**now | {name: now[name] + step}), uav, MAST))
            for step in (1e-6, -1e-6)
        )
        gradient = 0 if gradient is None else gradient
        assert_allclose(gradient, (above - below) / 2e-6, rtol=1e-5, atol=1e-6, err_msg=name)


def test_a_variable_out_of_range_stays_finite():
    gain, k0 = variable(0.5), variable(1.0)
    law = ElevationAware(angle_gain=gain, k0=k0)
    assign(gain, 1.5), assign(k0, -1.0)
    assert np.isfinite(values(law, [0, 0, 50], [0, 0, 0])).all()


@pytest.mark.parametrize("scenario", ["RMa-AV", "UMa-AV", "UMi-AV"])
def test_tr36777_aloft(scenario):
    lowest = 10.01 if scenario == "RMa-AV" else 22.51
    uav, flat, d, _ = (
        np.concatenate(pair) for pair in zip(scatter(lowest, 50), scatter(50, 300), strict=True)
    )
    h, f, top = uav[:, 2], CARRIER / 1e9, np.maximum
    level = 20 * lg(40 * np.pi * f / 3)
    if scenario == "RMa-AV":
        p1, d1, sure = top(15021 * lg(h) - 16053, 1000), top(1350.8 * lg(h) - 1602, 18), h > 40
        clear = top(23.9 - 1.8 * lg(h), 20) * lg(d) + level
        blocked = top(clear, -12 + (35 - 5.3 * lg(h)) * lg(d) + level)
        stds = 4.2 * np.exp(-0.0046 * h), 6
    elif scenario == "UMa-AV":
        p1, d1, sure = 4300 * lg(h) - 3800, top(460 * lg(h) - 700, 18), h > 100
        clear = 28 + 22 * lg(d) + 20 * lg(f)
        blocked = -17.5 + (46 - 7 * lg(h)) * lg(d) + level
        stds = 4.64 * np.exp(-0.0066 * h), 6
    else:
        p1, d1, sure = 233.98 * lg(h) - 0.95, top(294.05 * lg(h) - 432.94, 18), False
        clear = top(friis(d), 30.9 + (22.25 - 0.5 * lg(h)) * lg(d) + 20 * lg(f))
        blocked = top(clear, 32.4 + (43.2 - 7.6 * lg(h)) * lg(d) + 20 * lg(f))
        stds = top(5 * np.exp(-0.01 * h), 2), 8
    p = np.where(sure | (flat <= d1), 1, d1 / flat + np.exp(-flat / p1) * (1 - d1 / flat))
    for los, weight in (True, 1), (False, 0), (None, p):
        loss, std, probability = everything(TR36777(scenario), uav, MAST, los)
        same(loss, weight * clear + (1 - weight) * blocked)
        same(std, weight * stds[0] + (1 - weight) * stds[1])
        same(probability, p)


@pytest.mark.parametrize("name", ["RMa", "UMa", "UMi"])
def test_tr36777_near_the_ground_is_sionnas(name, monkeypatch):
    # In Sionna 1.2.2 this property returns the 2D distance, against the standard.
    true_distance = property(lambda scenario: scenario._distance_3d)
    monkeypatch.setattr(tr38901.SystemLevelScenario, "distance_3d", true_distance)
    uav, flat, _, _ = scatter(1.5, 10 if name == "RMa" else 22.5, reach=5000, count=150)
    uav[::2, 2] = 1.5  # so that some links lie beyond the breakpoint
    array = tr38901.Antenna("single", "V", "omni", CARRIER, precision="double")
    o2i = [] if name == "RMa" else ["low"]
    scenario = getattr(tr38901, f"{name}Scenario")(
        CARRIER, *o2i, array, array, "uplink", precision="double"
    )
    ut, bs = tensor(uav[None]), tensor(MAST[None, None])
    indoor = xp.zeros([1, len(uav)], dtype=xp.bool)
    # Above 13 m, UMa's breakpoint is random.
    fixed = (uav[:, 2] < 13) | (name != "UMa")
    for los in True, False:
        scenario.set_topology(ut, bs, 0 * ut, 0 * bs, 0 * ut, indoor, los)
        loss, std, probability = everything(TR36777(f"{name}-AV"), uav, MAST, los)
        assert_allclose(loss[fixed], scenario.basic_pathloss[0, 0][fixed], atol=1e-5)
        assert_allclose(probability, np.minimum(scenario.los_probability[0, 0], 1), atol=1e-7)
        beyond = flat >= 2 * np.pi * 25 * uav[:, 2] * CARRIER / 299792458
        kept = ~(beyond & los & (name == "RMa"))
        assert_allclose(std[kept], 10 * scenario.lsp_log_std[0, 0, :, 3][kept], atol=1e-6)


ENVIRONMENTS = {
    "suburban": ((4.88, 0.43), (0.1, 21), (0.1, 750, 8)),
    "urban": ((9.61, 0.16), (1, 20), (0.3, 500, 15)),
    "dense-urban": ((12.08, 0.11), (1.6, 23), (0.5, 300, 20)),
    "high-rise": ((27.23, 0.08), (2.3, 34), (0.5, 300, 50)),
}


def building_by_building(environment, flat, start, end):
    alpha, beta, gamma = ENVIRONMENTS[environment][2]
    count = math.floor(flat * math.sqrt(alpha * beta) / 1000)
    heights = [start + (end - start) * (i + 0.5) / count for i in range(count)]
    return float(math.prod(1 - math.exp(-(z**2) / (2 * gamma**2)) for z in heights))


@pytest.mark.parametrize("environment", ENVIRONMENTS)
def test_al_hourani_and_p1410(environment):
    (a, b), (clear, blocked), _ = ENVIRONMENTS[environment]
    uav, flat, distance, theta = scatter(1, 400, reach=5000)
    s_curve = 1 / (1 + a * np.exp(-b * (np.degrees(theta) - a)))
    product = np.vectorize(building_by_building)(environment, flat, 25.0, uav[:, 2].tolist())
    for law, p in (AlHourani(environment), s_curve), (P1410(environment), product):
        loss, std, probability = everything(law, uav, MAST)
        same(probability, p)
        same(loss, friis(distance) + p * clear + (1 - p) * blocked)
        same(std, 0)


@given(
    st.sampled_from(list(ENVIRONMENTS)), st.floats(5e3, 1e5), st.floats(0, 250), st.floats(0, 3e3)
)
def test_p1410_on_long_paths(environment, flat, mast, height):
    probability = P1410(environment).los_probability([flat, 0, height], [0, 0, mast])
    assert float(probability) == pytest.approx(
        building_by_building(environment, flat, mast, height), abs=1e-3
    )


@slow_to_trace
def test_awkward_links_are_finite_and_alike_in_every_mode(mode):
    # Overhead, coincident, on the ground, below the mast, level, at each seam, and far away.
    uav = [[0, 0, 90], [0, 0, 25], [0, 0, 0], [300, 0, 0], [0, 0, 3], [200, 0, 25], [18, 0, 13]]
    uav += [[10, 0, 10], [500, 0, 22.5], [1, 0, 1], [1e5, 0, 2e4]]
    uav, ground = tensor(np.float64(uav)), tensor(np.float64([[[0, 0, 25]], [[0, 0, 0]]]))
    laws = [make() for make in LAWS.values()]

    def run(*ends):
        found = []
        for law in laws:
            value, gradients = value_and_gradients(
                lambda *x, law=law: xp.stack(everything(law, *x)), *ends
            )
            found += [value, *gradients]
        return found

    for actual, expected in zip(mode(run)(uav, ground), run(uav, ground), strict=True):
        assert np.isfinite(to_numpy(actual)).all()
        assert_allclose(actual, expected, rtol=1e-9, atol=1e-9)


@tensorflow_only
@each_law
def test_unknown_batch_and_symbolic_carrier_and_state(make):
    import tensorflow as tf

    law, uav = make(), scatter(2, 200, count=4)[0].astype(np.float32)
    los = np.array([True, False, False, True])
    signature = [tf.TensorSpec([None, 3]), tf.TensorSpec([None], tf.bool)]

    @tf.function(input_signature=[*signature, tf.TensorSpec([], tf.float64)], autograph=False)
    def run(uav, los, carrier):
        return [law.path_loss_db(uav, MAST, carrier, los), *everything(law, uav, MAST, los)[1:]]

    for actual, expected in zip(
        run(uav, los, CARRIER), everything(law, uav, MAST, los), strict=True
    ):
        assert actual.shape == [4]
        same(actual, expected)


@each_law
def test_gradient_to_positions(make):
    law, uav = make(), np.array([[310.0, 120, 8], [700, -50, 37]])
    _, (gradient,) = value_and_gradients(lambda x: sum(everything(law, x, MAST)), tensor(uav))
    above, below = (
        np.sum(values(law, uav[:, None] + step * np.eye(3), MAST), 0) for step in (1e-4, -1e-4)
    )
    assert_allclose(gradient, (above - below) / 2e-4, atol=1e-7)


@each_law
def test_shapes_and_parameters(make):
    law = make()
    for result in everything(law, np.full([4, 1, 3], 50), np.full([2, 3], 20), True):
        assert result.shape == (4, 2)
    for result in everything(law, np.zeros([0, 3]), MAST):
        assert result.shape == (0,)
    twin = type(law)(**json.loads(json.dumps(law.parameters())))
    assert repr(twin) == repr(law)
    assert_allclose(values(twin, [400, 0, 30], MAST), values(law, [400, 0, 30], MAST))
    assert law.has_state == (not isinstance(law, ElevationAware | FreeSpace))


places = st.tuples(st.floats(-2e4, 2e4), st.floats(-2e4, 2e4), st.floats(0, 1000))


@given(st.sampled_from(list(LAWS)), places, places, st.floats(0, 1))
def test_bounds_and_blending(name, uav, ground, weight):
    law = LAWS[name]()
    clear, blocked, mixed = (values(law, uav, ground, los) for los in (True, False, weight))
    assert mixed[0] > 0 and mixed[1] >= 0 and 0 <= mixed[2] <= 1
    assert_allclose(mixed, weight * np.array(clear) + (1 - weight) * np.array(blocked), atol=1e-9)


@given(st.floats(2, 1e4), st.floats(0, 1.5), st.floats(0.01, 0.07))
def test_a_steeper_link_is_a_better_one(distance, theta, step):
    angles = np.array([theta, theta + step])
    uav = distance * np.stack([np.cos(angles), 0 * angles, np.sin(angles)], -1)
    loss, std, _, k_db = everything(ElevationAware(), uav, [0, 0, 0])
    assert loss[1] < loss[0] and std[1] <= std[0] and k_db[1] > k_db[0]


@pytest.mark.parametrize(
    ("name", "uav", "ground", "carrier", "message"),
    [
        ("uma", [100, 0, 350], MAST, 2e9, "height should be from 1.5 to 300 m, not 350 m"),
        ("umi", [5003, -4, 50], MAST, 2e9, "from 0 to 4000 m, not 5000 m"),
        ("umi", [100, 0, 5], [0, 0, 2], 2e9, "station's height should be from 10 to 150 m"),
        ("rma", [100, 0, 50], MAST, 60e9, "from 0.5 to 30 GHz, not 60 GHz"),
        ("rma", [3000, 0, 2], MAST, 7e8, "breakpoint"),
        ("al-hourani", [100, 0, 50], MAST, 28e9, "from 0.7 to 6 GHz, not 28 GHz"),
        ("rma", [8003, -4, 9], MAST, 9e9, "without line of sight, .* 5000 m, not 8000 m"),
        ("umi", [8, -4, 5], MAST, 2e9, "horizontal distance should be at least 10 m, not 5 m"),
        ("uma", [300, 0, 80], [0, 0, 1.5], 2e9, "station's height .* not 1.5 m"),
        ("umi", [300, 0, 80], [0, 0, 70], 2e9, "station's height .* not 70 m"),
        ("elevation-aware", [300, 0, 120], MAST, 2e9, "50 m, not 120 m. Use TR36777.*fit"),
        ("free-space", MAST, MAST, 2e9, "at least 1 m, not 0 m"),
    ],
)
def test_outside_the_range_warns_once(name, uav, ground, carrier, message):
    law = LAWS[name]()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        everything(law, [300, 0, 50], MAST)
        assert not caught
        law.path_loss_db(uav, ground, carrier)
        law.check_range(uav, ground, carrier)
        assert len(caught) == 1
        LAWS[name]().check_range(uav, ground, carrier)
    assert len(caught) == 2
    assert re.search(message, str(caught[0].message))
    assert caught[0].filename == __file__


def warns(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        action()
    return any("outside its range" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ({"k0": 30}, True),
        ({"path_loss_exponent": 2.1, "angle_gain": 0.3, "angle_curvature": 0.5}, True),
        ({"path_loss_exponent": variable(2.46, xp.float32)}, True),
        ({"path_loss_exponent": 2.0}, False),
        ({"reference_loss_db": 30}, False),
    ],
)
def test_only_the_papers_path_loss_warns_of_height(arguments, expected):
    assert warns(lambda: ElevationAware(**arguments).k_factor_db([9, 0, 51], MAST)) == expected


@pytest.mark.parametrize(
    ("scenario", "uav", "outside"),
    [
        ("UMa-AV", [[300, 0, 150], [300, 0, 50]], {None: False, True: False, False: True}),
        ("RMa-AV", [[8000, 0, 9], [300, 0, 50]], {None: True, True: False, False: True}),
    ],
)
def test_a_states_range_counts_only_where_it_can_occur(scenario, uav, outside):
    for los, expected in outside.items():
        law, other = TR36777(scenario), TR36777(scenario)
        assert warns(partial(law.path_loss_db, uav, MAST, 9e9, los)) == expected
        model = TESR(9e9, large_scale=other, los=los)
        assert warns(partial(model.set_topology, uav, MAST)) == expected
    assert not warns(lambda: TR36777(scenario).path_loss_db(uav, MAST, 9e9, [True, False]))


@pytest.mark.parametrize("scenario", ["RMa-AV", "UMa-AV", "UMi-AV"])
def test_an_ordinary_drop_is_quiet(scenario):
    model = TESR(large_scale=TR36777(scenario))
    assert not warns(lambda: model.set_topology(**random_topology(50)))
    if scenario == "UMa-AV":
        assert not warns(lambda: model.draw(50, 1, 1.0))
        route = Trajectory.circle([0, 0, 150], 100, 10)
        assert not warns(lambda: model.fly(route, [0, 0, 10]).links([0.0]))


def test_a_subclass_keeps_its_own_check_range():
    class Strict(TR36777):
        def check_range(self, uav_loc, ground_loc, carrier_frequency=None):
            super().check_range(uav_loc, ground_loc, carrier_frequency)

    assert warns(lambda: Strict().path_loss_db([300, 0, 400], MAST, 2e9, los=True))
    assert warns(lambda: TESR(large_scale=Strict(), los=True).set_topology([9, 0, 400], MAST))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: TR36777("UMa"), ValueError, "scenario must be one of 'RMa-AV'"),
        (lambda: P1410("city"), ValueError, "environment must be one of"),
        (lambda: AlHourani(shadow_std_db=-1), ValueError, "shadow_std_db must be at least 0"),
        (lambda: AlHourani(shadow_std_db=(1, 2, 3)), ValueError, "or the pair"),
        (lambda: ElevationAware(angle_gain=1), ValueError, "angle_gain .* below 1; got 1"),
        (lambda: ElevationAware(k0=variable(0.0)), ValueError, "k0 must be above 0"),
        (lambda: ElevationAware(k0=variable([1.0])), TypeError, "k0 must be one real"),
        (lambda: ElevationAware(2e9), ValueError, "path_loss_exponent must be from 0 to 10"),
        (lambda: ElevationAware(shadow_std_max_db=1), ValueError, "at least shadow_std_min_db"),
        (lambda: FreeSpace().path_loss_db(MAST, MAST, 3.5), ValueError, "in Hz"),
        (lambda: FreeSpace().path_loss_db([0, 0, -9], MAST, 2e9), ValueError, "negative height"),
        (lambda: FreeSpace().k_factor_db([0, 9], MAST), ValueError, "uav_loc must have shape"),
        (lambda: P1410().k_factor_db([MAST] * 2, [MAST] * 3), ValueError, "shapes that broadcast"),
        (lambda: P1410().shadow_std_db(MAST, MAST, 2e9), ValueError, "los .* from 0 to 1"),
        (lambda: P1410().shadow_std_db(MAST, MAST, "yes"), TypeError, "los must be None"),
        (lambda: P1410().shadow_std_db([MAST] * 2, MAST, [True] * 3), ValueError, "los must broad"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()


class Canopy(LargeScaleLaw):
    def __init__(self, extra_db=12):
        self.extra_db = extra_db

    def _path_loss_db(self, link, carrier_frequency):
        return link.distance, link.distance + self.extra_db

    def _los_probability(self, link):
        return 0.25


def test_own_law(mode):
    law = Canopy(np.float32(8))
    results = mode(lambda uav: everything(law, uav, [0, 0, 0]))(tensor(np.float32([[3, 0, 4]] * 2)))
    same(xp.stack(results), [[11, 11], [0, 0], [0.25, 0.25]])
    assert law.has_state and repr(law) == "Canopy(extra_db=8.0)"


def test_own_law_through_the_public_methods():
    class Flat(LargeScaleLaw):
        def path_loss_db(self, uav_loc, ground_loc, carrier_frequency, los=None):
            return tensor(90.0)

    class Sunny(Canopy):
        def los_probability(self, uav_loc, ground_loc):
            return 0.75

    same(xp.stack(everything(Flat(), [3, 0, 4], MAST)), [90, 0, 1])
    assert not Flat().has_state and repr(Flat()) == "Flat()"
    same(Sunny().path_loss_db([3, 0, 4], [0, 0, 0], 2e9), 8)


def test_own_law_that_is_incomplete():
    class Stateless(Canopy):
        has_state = False

    with pytest.raises(TypeError, match="also defines _los_probability"):
        Stateless().path_loss_db(MAST, MAST, 2e9)
    with pytest.raises(NotImplementedError, match="must define _path_loss_db"):
        LargeScaleLaw().path_loss_db(MAST, MAST, 2e9)
