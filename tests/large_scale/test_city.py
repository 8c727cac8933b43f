"""The law whose state comes from a map."""

import copy
import json
import pickle
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from framework import (
    TORCH,
    first_is_quick,
    slow_to_trace,
    tensor,
    to_numpy,
    torch_only,
    value_and_gradients,
    variable,
)
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, special
from tools import EVERY_MODEL, C, assert_mean

from sionna_uav import (
    TESR,
    TR36777,
    AlHourani,
    City,
    ElevationAware,
    FreeSpace,
    Multipath,
    SiteChannel,
    Trajectory,
    dataset,
    plot,
)
from sionna_uav.backend import execution, tracer
from sionna_uav.backend.settings import Settings
from sionna_uav.large_scale.city import sources

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
anywhere = pytest.mark.usefixtures("_anywhere")

# The wall's shadow at 60 m, for this station, begins at x = 20·(60 − 2)/(20 − 2) = 64.4 m.
STATION, SEEN, HIDDEN = [0.0, 0.0, 2.0], [50.0, 3.0, 60.0], [90.0, 3.0, 60.0]


@pytest.fixture
def _anywhere():
    warnings.filterwarnings("ignore", "City is used outside its range")


def wall(**options):
    """20 m high, over x from 20 to 30 m and y from −10 to 10 m."""
    heights = np.zeros((100, 120))
    heights[45:55, 30:35] = 20
    return City(heights, 2, (-40, -100), **options)


def free_space_db(uav, ground, carrier=2e9):
    return 20 * np.log10(
        4 * np.pi * carrier / C * np.linalg.norm(np.subtract(uav, ground), axis=-1)
    )


def over_boxes(boxes, a, b):
    """The least height of each segment over the boxes (west, south, east, north, top), by slabs."""
    with np.errstate(divide="ignore", invalid="ignore"):
        t = (boxes[:, None, :4].reshape(-1, 1, 2, 2) - a[:, None, :2]) / (b - a)[:, None, :2]
        enter, leave = np.maximum(t.min(2).max(-1), 0), np.minimum(t.max(2).min(-1), 1)
        lowest = np.minimum(*(a[:, 2] + x * (b - a)[:, 2] for x in (enter, leave)))
    return np.where(enter < leave, lowest - boxes[:, 4:], np.inf).min(0, initial=np.inf)


def cells_as_boxes(city):
    row, column = np.nonzero(city.heights)
    low = np.c_[column, row] * city.cell_size + city.corner
    return np.c_[low, low + city.cell_size, city.heights[row, column]]


@anywhere
@given(st.integers(0, 2**32), st.integers(1, 45), st.integers(1, 45), st.floats(0.3, 7))
def test_the_state_is_that_of_exact_boxes(seed, rows, columns, cell_size):
    rng = np.random.default_rng(seed)
    heights = rng.uniform(0, 30, (rows, columns)) * (rng.random((rows, columns)) < 0.1)
    city = City(heights, cell_size, rng.uniform(-50, 50, 2))
    span = np.array([columns, rows]) * cell_size
    a, b = (
        np.c_[city.corner + span * rng.uniform(-0.4, 1.4, (200, 2)), rng.uniform(0, 45, 200)]
        for _ in "ab"
    )
    # Along each axis, level, and straight up.
    b[:20, 0], b[20:40, 1], b[40:60, 2], b[60:80, :2] = (
        a[:20, 0],
        a[20:40, 1],
        a[40:60, 2],
        a[60:80, :2],
    )
    expected = over_boxes(cells_as_boxes(city), a, b) > 0
    assert_array_equal(to_numpy(city.line_of_sight(a, b)), expected)
    assert_array_equal(to_numpy(city.los_probability(b, a)), expected)


@anywhere
@pytest.mark.parametrize("reach", [40, 3000, 400_000])
def test_no_wall_of_one_cell_is_stepped_over(reach):
    rng = np.random.default_rng(0)
    straight = np.zeros((61, 61))
    straight[:, 30] = 50
    # Whole numbers send many rays exactly through the corners where a diagonal's cells meet.
    through = np.repeat(rng.integers(10, 50, (300, 1)), 2, 1)
    way = np.c_[rng.integers(1, 4, 300), -rng.integers(0, 4, 300)] * reach
    for heights, middle in [(straight, through * [0, 1] + [30, 0]), (50 * np.eye(61), through)]:
        a, b = (np.c_[middle + x, np.full(300, z)] for x, z in ((way, 45.0), (-way, 2.0)))
        for order in (slice(None), slice(None, None, -1)):
            city = City(heights.T if order.step else heights)
            ends = [np.c_[x[:, :2][:, order], x[:, 2]] for x in (a, b)]
            assert not to_numpy(city.line_of_sight(*ends)).any()
            assert to_numpy(city.line_of_sight(*(x + [0, 0, 49] for x in ends))).all()


def test_rows_run_north_and_columns_east():
    city = City([[1, 2, 3], [4, 5, 0]], 10, (100, 200))
    found = city.height([95, 100, 115, 129.9, 130], np.array([[199], [205], [210]]))
    assert_array_equal(to_numpy(found), [[0] * 5, [0, 1, 2, 3, 0], [0, 4, 5, 0, 0]])
    assert city.line_of_sight(np.zeros((0, 3)), [105, 205, 9]).shape == (0,)
    assert city.line_of_sight([125, 215, 50], [105, 205, 9]).shape == ()
    with pytest.raises(ValueError, match="read-only"):
        city.heights[0, 0] = 9


def test_the_inner_law_gives_the_values_in_each_state():
    city = wall(law=AlHourani("high-rise", shadow_std_db=(2, 7), shadow_correlation_distance=33))
    uavs, free = [SEEN, HIDDEN], free_space_db([SEEN, HIDDEN], STATION)
    assert_allclose(to_numpy(city.path_loss_db(uavs, STATION, 2e9)), free + [2.3, 34])
    assert_allclose(to_numpy(city.path_loss_db(uavs, STATION, 2e9, los=True)), free + 2.3)
    assert_allclose(to_numpy(city.shadow_std_db(uavs, STATION)), [2, 7])
    assert city.k_factor_db(uavs, STATION) is None and city.shadow_correlation_distance == 33


def test_a_law_without_a_state_warns_and_can_be_trained():
    exponent = variable(2.5)
    with pytest.warns(UserWarning, match="ElevationAware has one loss for both states"):
        city = wall(law=ElevationAware(path_loss_exponent=exponent))
    uav = [50.0, 3.0, 48.0]
    assert to_numpy(city.k_factor_db(uav, STATION)) == to_numpy(city.law.k_factor_db(uav, STATION))
    model = TESR(2e9, large_scale=city)
    model.set_topology(uav, STATION)
    if TORCH:
        assert any(x is exponent for x in model.parameters())
    _, (slope,) = value_and_gradients(lambda _: model.draw(1, 1, 1.0).links.path_loss_db, exponent)
    assert to_numpy(slope) > 10


# Softness


def test_softness_is_a_logistic_function_of_the_clearance_over_boxes():
    city, rng = City.random(size=200, cell_size=4, softness=3), np.random.default_rng(1)
    a, b = (np.c_[rng.uniform(-100, 100, (900, 2)), rng.uniform(0, z, 900)] for z in (200, 30))
    outdoors = to_numpy(city.height(*a.T[:2]) + city.height(*b.T[:2])) == 0
    a, b = a[outdoors], b[outdoors]
    expected = special.expit(over_boxes(cells_as_boxes(city), a, b) / 3)
    assert (np.abs(expected - 0.5) < 0.45).sum() > 50 and (expected == 1).any()
    assert_allclose(to_numpy(city.los_probability(a, b)), expected, atol=1e-5)
    assert_array_equal(to_numpy(city.line_of_sight(a, b)), expected > 0.5)


@slow_to_trace
@anywhere
@given(st.integers(0, 2**32))
def test_the_probability_passes_a_half_where_the_state_changes(seed):
    rng = np.random.default_rng(seed)
    city = City(rng.uniform(0, 30, (9, 7)) * (rng.random((9, 7)) < 0.6), 5, softness=2)
    a = rng.uniform([-5, -5, 0], [40, 50, 45], (300, 3))
    b = np.abs(a + rng.normal(size=(300, 3)) * rng.choice([0, 2, 20], (300, 1)))
    chance, (slope,) = value_and_gradients(lambda x: city.los_probability(x, b), tensor(a))
    assert_array_equal(to_numpy(chance) > 0.5, to_numpy(city.line_of_sight(a, b)))
    assert np.isfinite(to_numpy(slope)).all()


def test_the_roof_under_an_end_counts_only_where_the_ray_dips_toward_it():
    city, mast = wall(softness=5), [25.0, 0.0, 22.0]
    uavs = [[25, 0, 80], [125, 0, 60], [125, 0, 22], [125, 0, 20], [125, 0, 2], [35, 0, 2]]
    # The last three pass the roof's edge 1.9, 1 and −8 m above it.
    expected = [1, 1, 1, *special.expit(np.array([1.9 * 2 / 0.1, 1 * 2 / 1, -8]) / 5)]
    assert_allclose(to_numpy(city.los_probability(uavs, mast)), expected, atol=1e-6)
    # A terminal on the roof itself, as single precision rounds it.
    assert to_numpy(City([[17.3]], 9).line_of_sight([8, 8, 50], np.float32([2, 2, 17.3])))
    # A tower on the same building counts in full.
    towered = City([[20, 20, 30]], 10, softness=5)
    assert_allclose(to_numpy(towered.los_probability([30, 5, 52], [0, 5, 22])), special.expit(2.4))


@slow_to_trace
def test_gradients_match_differences_at_both_ends(mode):
    city = wall(softness=4)
    ends = np.array([[[70.0, 21.0, 55.0], [60.0, 50.0, 9.0]], [[1.0, -2.0, 2.0], [5, -25, 24]]])

    def loss(uav, ground):
        return city.path_loss_db(uav, ground, 2e9)

    # torch.compile looks at the gradient of what it is given, and hides its own warning of that.
    warnings.filterwarnings("ignore", "The .grad attribute")
    found = mode(lambda *x: value_and_gradients(loss, *x)[1])(*map(tensor, ends))
    steps = 1e-5 * np.eye(6).reshape(6, 2, 1, 3)
    above, below = (to_numpy(loss(*np.swapaxes(ends + x, 0, 1))) for x in (steps, -steps))
    expected = ((above - below) / 2e-5).reshape(2, 3, 2).swapaxes(1, 2)
    assert np.abs(expected[..., 2]).min() > 0.1
    assert_allclose([to_numpy(x) for x in found], expected, atol=1e-6)


def test_the_gradient_leads_out_of_a_shadow():
    city, uav = wall(softness=4), np.array(HIDDEN)
    for _ in range(15):
        _, (slope,) = value_and_gradients(lambda x: city.path_loss_db(x, STATION, 2e9), tensor(uav))
        uav = uav - 1.5 * to_numpy(slope) / np.linalg.norm(to_numpy(slope))
    # Flying straight at the station would stay in the shadow.
    assert uav[2] > HIDDEN[2] + 10 and to_numpy(city.line_of_sight(uav, STATION))


# As a model's law


@anywhere
@slow_to_trace
@pytest.mark.parametrize("softness", [0, 2])
@pytest.mark.parametrize("count", [50, 9000])
def test_compiled_code_gives_the_same(mode, count, softness):
    city, rng = City.random(size=600, softness=softness), np.random.default_rng(2)
    uavs = rng.uniform([-300, -300, 20], [300, 300, 150], (count, 3))
    expected = to_numpy(city.los_probability(uavs, STATION))
    assert 0.1 < expected.mean() < 0.9
    found = mode(lambda x: city.los_probability(x, STATION))(tensor(uavs))
    assert_allclose(to_numpy(found), expected, atol=1e-9)


@pytest.mark.parametrize(
    "kind",
    first_is_quick(EVERY_MODEL),
)
def test_every_model_takes_its_state_from_the_map(kind):
    warnings.filterwarnings("ignore", f"{kind.__name__} is used outside its range")
    model = kind(2e9, large_scale=wall(), spatial_consistency=kind is TESR)
    stations = [STATION, [150.0, 0.0, 2.0]]
    model.set_topology([SEEN, HIDDEN], stations)
    links = model.draw(3, 1, 1.0).links
    assert_array_equal(to_numpy(links.los), [[[True, False], [True, True]]] * 3)
    expected = free_space_db([SEEN, HIDDEN], np.array(stations)[:, None]) + [[1, 20], [1, 1]]
    assert_allclose(to_numpy(links.path_loss_db)[0], expected, rtol=1e-6)


@slow_to_trace
def test_a_compiled_call_follows_its_topology(mode):
    model = TESR(2e9, large_scale=wall())

    @mode
    def state(uav):
        model.set_topology(uav, STATION)
        return model.draw(2, 1, 1.0).links.los

    assert to_numpy(state(tensor(SEEN))).all() and not to_numpy(state(tensor(HIDDEN))).any()


def test_a_channel_draws_its_state_from_a_soft_probability():
    model = TESR(2e9, large_scale=wall(softness=4))
    model.set_topology(HIDDEN, STATION)
    clearance = 2 + 58 * 20 / 90 - 20
    assert_mean(to_numpy(model.draw(2000, 1, 1.0).links.los).ravel(), special.expit(clearance / 4))


@torch_only
def test_a_channel_reads_nothing_back_from_its_device(monkeypatch):
    city, uavs = wall(softness=1), tensor([SEEN, HIDDEN])
    expected = to_numpy(city.los_probability(uavs, STATION))
    with monkeypatch.context() as patch:
        for name in ("__bool__", "__int__", "__float__", "item", "numpy"):
            patch.setattr(type(uavs), name, None)
        found = execution.Traces().run(
            city.los_probability, Settings(city), None, uavs, tensor(STATION)
        )
    assert_array_equal(to_numpy(found), expected)


@slow_to_trace
@pytest.mark.parametrize("kind", [TESR, SiteChannel])
def test_a_flights_signal_drops_behind_a_building(kind):
    route = Trajectory.waypoints([[100, -90, 60], [100, 90, 60]], speed=10)
    flight = kind(2e9, large_scale=wall()).fly(route, STATION, batch_size=8, seed=1)
    # From the station, the wall's near corners at (20, ±10) hide y from −50 to 50 m.
    y = np.array([-80, -60, -52, -48, 0, 48, 52, 60, 80])
    times, hidden = (y + 90) / 10, np.abs(y) < 50
    assert_array_equal(to_numpy(flight.links(times).los)[:, 0, 0], [~hidden] * 8)
    power = (np.abs(to_numpy(flight.cir(times)[0])) ** 2).sum(5).mean(0).ravel()
    excess = -10 * np.log10(power) - free_space_db(to_numpy(route.position(times)), STATION)
    assert excess[hidden].min() > excess[~hidden].max() + 12


def test_a_data_set_has_a_short_description(tmp_path):
    model = TESR(2e9, large_scale=wall())
    model.set_topology(HIDDEN, STATION)
    dataset.write(tmp_path / "city.h5", model, 2, 1, 1.0)
    found = dataset.info(tmp_path / "city.h5")["parameters"]
    found = (json.loads(found) if isinstance(found, str) else found)["large_scale"]
    assert len(json.dumps(found)) < 400 and len(repr(City.random())) < 200
    assert found["law"]["type"] == "AlHourani" and found["heights"]["shape"] == [100, 120]
    assert found["heights"] != City(2 * wall().heights).summary()["heights"]
    with pytest.raises(ValueError, match="only their digest"):
        City(found["heights"])


class Lossy(AlHourani):
    def _path_loss_db(self, link, carrier_frequency):
        return 70.0, 99.0


@pytest.mark.parametrize("inner", [TR36777("UMi-AV"), AlHourani(shadow_std_db=(1, 5)), Lossy()])
def test_json_makes_the_same_city(inner):
    city = City.random(size=400, seed=3, cell_size=0.8, law=inner, softness=1.5)
    text = json.dumps(city.parameters())
    assert len(text) < city.heights.size / 10
    ends = [[150, 90, 60], [0, 90, 60]], [0, 0, 10]
    for again in (City(**json.loads(text)), copy.deepcopy(city), pickle.loads(pickle.dumps(city))):
        assert_array_equal(again.heights, city.heights)
        assert type(again.law) is type(inner) and repr(again) == repr(city)
        assert_array_equal(*(to_numpy(x.path_loss_db(*ends, 2e9)) for x in (again, city)))


def test_the_first_json_format_opens():
    text = (Path(__file__).parents[1] / "data" / "city-v1.json").read_text()
    city = City(**json.loads(text))
    assert_array_equal(city.heights, [[0, 12.5, 0], [7, 0, 0]])
    assert (city.cell_size, city.corner, city.law.environment) == (10, (-5, 20), "suburban")


# Warnings and errors


def test_each_limit_warns_once():
    city = wall()
    for uav, station, carrier, text in [
        ([300, 0, 60], STATION, 2e9, "leaves the map.*x should be from -40 to 200 m, not 300"),
        (SEEN, [25, 0, 2], 2e9, "a station is inside a building.*not -18 m"),
        ([25, 0, 15], STATION, 2e9, "a UAV is inside a building.*not -5 m"),
        (SEEN, STATION, 28e9, "with AlHourani, the carrier should be from 0.7 to 6 GHz"),
    ]:
        with pytest.warns(UserWarning, match=text) as heard:
            city.path_loss_db(uav, station, carrier)
        assert len(heard) == 1 and heard[0].filename == __file__
        city.path_loss_db(uav, station, carrier)
    assert not to_numpy(city.line_of_sight([25, 0, 90], [25, 0, 2]))


def test_a_model_warns_of_its_topology_but_not_of_a_rooftop():
    model = TESR(2e9, large_scale=wall())
    model.set_topology(SEEN, [25, 0, 25])
    with pytest.warns(UserWarning, match="inside a building"):
        model.set_topology(SEEN, [25, 0, 5])
    with pytest.warns(UserWarning, match="carrier") as heard:
        TESR(28e9, large_scale=wall()).set_topology(SEEN, [25, 0, 25])
    assert "street" not in str(heard[0].message)


def test_a_limit_on_one_state_follows_the_map():
    city = City([[0, 90, 0]], 100, law=TR36777("UMa-AV"))
    city.path_loss_db([60, 50, 120], [10, 50, 25], 2e9)
    with pytest.warns(UserWarning, match="with TR36777, without line of sight, the UAV's height"):
        city.path_loss_db([290, 50, 120], [10, 50, 25], 2e9)


@pytest.mark.parametrize(
    ("make", "text"),
    [
        (lambda: City([1, 2]), r"\[rows, columns\]"),
        (lambda: City([[]]), r"\[rows, columns\]"),
        (lambda: City([[np.nan]]), "heights must be finite"),
        (lambda: City([[-9999]]), "at least 0"),
        (lambda: City(np.ma.masked_equal([[1, 2]], 2)), "masked"),
        (lambda: City([[1]], 0), "cell_size"),
        (lambda: City([[1]], 1, (0, 0, 0)), "corner"),
        (lambda: City([[1]], softness=-1), "softness"),
        (lambda: City([[1]], law=FreeSpace), "law must be"),
        (lambda: City([[1]], law={"type": "os.Law", "parameters": {}}), "import it first"),
        (lambda: City.random("rural"), "environment"),
        (lambda: City.random(size=1e6), "limit is 25,000,000: raise cell_size"),
        (lambda: City.random(cell_size=30), "too coarse"),
        (lambda: wall().height([1, 2], [1, 2, 3]), "broadcast"),
        (lambda: plot.city(wall(), height=50), "both ground_loc and"),
    ],
)
def test_bad_input_is_named(make, text):
    with pytest.raises((ValueError, TypeError), match=text):
        make()


# Where maps come from


@pytest.mark.parametrize(
    ("environment", "share", "density", "scale"),
    [("suburban", 0.1, 750, 8), ("urban", 0.3, 500, 15), ("high-rise", 0.5, 300, 50)],
)
def test_a_random_city_has_the_recommendations_statistics(environment, share, density, scale):
    side = 30 * 1000 / np.sqrt(density)
    city = City.random(environment, side, cell_size=side / 1009)
    labels, count = ndimage.label(city.heights)
    assert count == 900 and city.law.environment == environment
    assert np.mean(city.heights > 0) == pytest.approx(share, rel=0.01)
    roofs = ndimage.maximum(city.heights, labels, np.arange(count) + 1)
    assert len(set(roofs)) == count
    assert_mean(np.c_[roofs, roofs**2], [scale * np.sqrt(np.pi / 2), 2 * scale**2])


def test_a_seed_gives_the_same_buildings_at_any_size():
    small = City.random(size=200, seed=5).heights
    assert_array_equal(City.random(size=400, seed=5).heights[100:300, 100:300], small)
    assert not np.array_equal(City.random(size=200, seed=6).heights, small)
    assert not small[100].any() and not small[:, 100].any()


def test_hills_are_told_from_roofs():
    x, y = np.meshgrid(*[np.arange(200.0)] * 2)
    pitched = (np.abs(x - 40) < 15) * (np.abs(y - 40) < 30) * (20 - 0.5 * np.abs(x - 40))
    sources.check_flat(pitched, 1)
    with pytest.warns(UserWarning, match="hills cover"):
        sources.check_flat(pitched + 25 * np.exp(-((x - 140) ** 2 + (y - 140) ** 2) / 900), 1)
    for ground in (0.3 * x, 400, -20):
        with pytest.raises(ValueError, match="flat ground at z = 0"):
            sources.check_flat(pitched + ground, 1)


@pytest.mark.slow
def test_the_state_is_sionna_rts():
    try:
        tracer.require()
    except ImportError as error:
        pytest.skip(str(error))
    city = City.from_scene("florence")
    traced = Multipath.load(Path(__file__).parents[1] / "data" / "florence-street-2.h5")
    assert 0.2 < traced.los.mean() < 0.8
    assert (
        np.mean(to_numpy(city.line_of_sight(traced.uav_loc, traced.ground_loc)) == traced.los)
        > 0.98
    )


def test_the_plot_shades_the_shadow():
    ax = plot.city(wall(), ground_loc=STATION, height=60)
    roofs, shadow = ax.images
    assert list(roofs.get_extent()) == list(shadow.get_extent()) == [-40, 200, -100, 100]
    assert roofs.origin == shadow.origin == "lower" and roofs.get_array().count() == 50
    shaded = shadow.get_array()[200, :, 3] > 0
    assert -40 + 240 * shaded.argmax() / len(shaded) == pytest.approx(64.4, abs=0.6)
    plt.close(ax.figure)
