import subprocess
import sys

import numpy as np
import pytest
import sionna.phy
from hypothesis import given
from hypothesis import strategies as st
from two_rays import LIGHT, angles, arguments, assert_same, polarised

from sionna_uav import TESR, AlHourani, Multipath, TR36777Channel, theory
from sionna_uav.sites.conventions import ANGLES, RAY_FIELDS


def test_two_rays_have_their_closed_forms():
    given = arguments()
    links = Multipath(**given)
    long, short = given["delay"][:, [0, 2]].T * LIGHT
    k = (3 * long / short) ** 2
    free_space_db = 20 * np.log10(4 * np.pi * short * 2e9 / LIGHT)
    assert links.los.all()
    np.testing.assert_array_equal(links.gain, given["gain"][:, [2, 0]])
    np.testing.assert_allclose(links.k_factor_db, 10 * np.log10(k))
    np.testing.assert_allclose(links.path_loss_db, free_space_db - 10 * np.log10(1 + 1 / k))
    # Two values Δ apart, with shares p and 1 − p, have a spread of Δ·√(p·(1 − p)).
    factor = np.sqrt(k) / (k + 1)
    np.testing.assert_allclose(links.delay_spread, (long - short) / LIGHT * factor)
    for name, spread in links.angle_spreads._asdict().items():
        apart = np.abs(given[name][:, 0] - given[name][:, 2])
        np.testing.assert_allclose(spread, apart * factor, atol=1e-12)


def test_azimuths_either_side_of_west_are_close():
    given = arguments(1) | {"gain": [[1e-5, 0, 1e-5]], "los": False}
    links = Multipath(**given | {"uav_azimuth": [[np.pi - 0.1, 0, 0.1 - np.pi]]})
    np.testing.assert_allclose(links.angle_spreads.uav_azimuth, 0.1)


def test_what_has_no_ray_behind_it_is_nan():
    given = arguments(3)
    given["gain"] *= [[0, 0, 0], [1, 0, 0], [0, 0, 1]]
    given["delay"][:, 1] = np.nan
    links = Multipath(**given)
    assert links.los.tolist() == [False, False, True]
    assert np.isnan(links.k_factor_db).all()
    for values in (links.path_loss_db, links.delay_spread, *links.angle_spreads):
        assert np.isnan(values).tolist() == [True, False, False]
    assert np.isnan(links[0].path_loss_db).all()


def test_a_direct_ray_comes_first_even_if_it_is_the_weaker():
    given = arguments()
    given["gain"][:, 2] /= 100
    with pytest.warns(UserWarning, match="40 dB below free space"):
        links = Multipath(**given)
    assert (links.delay[:, 0] == 0).all() and (links.k_factor_db < -25).all()


def scattered(seed, count=6, rays=9):
    rng = np.random.default_rng(seed)
    given, size = arguments(count, seed), (count, rays)
    more = {name: rng.uniform(-1.5, 1.5, size) for name in ANGLES}
    more["gain"] = 1e-5 * (rng.normal(size=size) + 1j) * (rng.random(size) < 0.7)
    more["delay"] = rng.uniform(2e-6, 3e-6, size)
    given["gain"][::2, 2] = 0
    return given | {name: np.c_[given[name], x] for name, x in more.items()}


@given(st.integers(0, 1000), st.floats(-np.pi, np.pi), st.floats(-1e-3, 1e-3))
def test_order_turning_and_the_zero_of_delay_change_nothing(seed, turn, zero):
    given = scattered(seed)
    order = np.random.default_rng(seed).permutation(given["gain"].shape[1])
    other = given | {name: given[name][:, order] for name in RAY_FIELDS}
    other["delay"] = other["delay"] + zero
    cos, sin = np.cos(turn), np.sin(turn)
    for end in ("uav", "ground"):
        other[f"{end}_loc"] = given[f"{end}_loc"] @ [[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]]
        other[f"{end}_azimuth"] = other[f"{end}_azimuth"] + turn
    one, two = Multipath(**given), Multipath(**other)
    assert two.los.tolist() == [False, True] * 3
    for name in ("gain", "delay", "k_factor_db", "delay_spread", "angle_spreads"):
        np.testing.assert_allclose(getattr(one, name), getattr(two, name), atol=1e-15)


@given(st.integers(0, 1000), st.integers(2, 15))
def test_the_strongest_rays_keep_loss_and_k(seed, count):
    whole = Multipath(**scattered(seed))
    few = whole.strongest(count)
    assert few.gain.shape[1] == min(count, whole.gain.shape[1])
    np.testing.assert_allclose(few.path_loss_db, whole.path_loss_db)
    np.testing.assert_allclose(few.k_factor_db, whole.k_factor_db)
    np.testing.assert_array_equal(few.uav_azimuth, whole.uav_azimuth[:, :count])


def test_links_are_picked_and_joined():
    links = Multipath(**scattered(1))
    assert_same(Multipath.concatenate([links[0], links[[1, 2]], links[np.arange(6) > 2]]), links)
    with pytest.raises(ValueError, match="one carrier"):
        Multipath.concatenate([links, Multipath(**scattered(1) | {"carrier_frequency": 3e9})])
    with pytest.raises(ValueError, match="too few links"):
        links[:0]


def test_it_is_a_snapshot_that_cannot_change():
    given = arguments()
    links = Multipath(**given)
    given["uav_loc"][:] = given["gain"][:] = 0
    assert_same(links, Multipath(**arguments()))
    with pytest.raises(ValueError, match="read-only"):
        links.gain[0] = 0
    with pytest.raises(AttributeError):
        links.los = False


def each(names, change):
    return lambda given: {name: change(given[name]) for name in names}


def in_db(gain):
    return 20 * np.log10(np.abs(gain), where=gain != 0, out=np.zeros(gain.shape))


def exchanged(given):
    return dict(zip(ANGLES, [given[name] for name in ANGLES[2:] + ANGLES[:2]], strict=True))


def upper_rays_from_the_zenith(given):
    # All are below π/2, so only the geometry tells.
    return {"gain": given["gain"] * [0, 0, 1], ANGLES[3]: np.pi / 2 - given[ANGLES[3]]}


@pytest.mark.parametrize("los", [None, True])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (each(ANGLES, np.degrees), "degrees"),
        (each(["ground_elevation"], np.degrees), "ground_elevation .* degrees"),
        (each(ANGLES[1::2], lambda x: np.pi / 2 - x), "zenith"),
        (upper_rays_from_the_zenith, "ground angles .* zenith"),
        (each(["uav_elevation"], np.negative), "uav angles .* downward"),
        (each(ANGLES[::2], lambda x: np.pi / 2 - x), "compass"),
        (exchanged, "exchange the ends"),
        (each(["gain"], in_db), "dB"),
        (each(["gain"], lambda x: -in_db(x)), "dB"),
        (each(["gain"], lambda x: in_db(x) * np.exp(1j * np.angle(x))), "dB"),
        (each(["gain"], lambda x: np.abs(x) ** 2), "powers"),
        (each(["gain"], lambda x: x * np.abs(x)), "powers"),
        (each(["gain"], lambda x: x * np.abs(x) * 2e4), "powers"),
        (lambda given: {"first_arrival": given["delay"][:, 2] * 1e9}, "in seconds"),
        (lambda given: {"first_arrival": given["delay"][:, 1]}, "whole time of flight"),
        (lambda given: {"first_arrival": given["delay"]}, "a time for each link"),
        (lambda given: {"polarisation": given["gain"]}, "a matrix for each gain"),
        (lambda _: {"polarisation": polarised()["polarisation"] * 1j}, "must equal gain"),
        (lambda _: {"spacing": 0}, "spacing must be above 0"),
        (each(["gain"], lambda x: np.where(x == 0, np.nan, x)), "0 marks an empty slot"),
        (each(["delay"], lambda x: x * 1e9), "ns"),
        (each(["delay"], lambda x: x * 1e6), "µs"),
        (each(["delay"], lambda x: x * np.nan), "delay is nan for ray 0 of link 0"),
        (each(["delay"], lambda x: x[:, :2]), "gain's shape"),
        (each(["gain"], lambda x: [x[0], x[1, :2]]), "rows of one length"),
        (each(["gain"], np.ravel), r"\[links, rays\]"),
        (each([*RAY_FIELDS, "uav_loc", "ground_loc"], lambda x: x[:0]), "too few links"),
        (each(["uav_loc"], lambda x: x[:5]), "a position for each row"),
        (each(["uav_loc"], np.negative), "negative height"),
        (lambda given: {"uav_loc": given["ground_loc"]}, "one point"),
        (each(["carrier_frequency"], lambda x: x / 1e9), "Hz"),
    ],
)
def test_a_mistake_is_named(change, message, los):
    given = arguments()
    with pytest.raises(ValueError, match=message):
        Multipath(**given | change(given), los=los)


@pytest.mark.parametrize(
    ("offset", "message"), [(43, "43 dB above"), (8, "8 dB above"), (-30, "30 dB below")]
)
def test_a_factor_left_in_the_gains_is_named_once(offset, message):
    given = arguments()
    with pytest.warns(UserWarning, match=f"{message} free space") as heard:
        links = Multipath(**given | {"gain": given["gain"] * 10 ** (offset / 20)})
        Multipath.concatenate([links[:3], links.strongest(2)])
    assert len(heard) == 1 and heard[0].filename == __file__


@pytest.mark.filterwarnings("error::UserWarning")
def test_heights_may_be_negative():
    given = arguments()
    lower = given | {name: given[name] - [0, 0, 500] for name in ("uav_loc", "ground_loc")}
    np.testing.assert_array_equal(Multipath(**lower).gain, Multipath(**given).gain)


def test_a_ray_that_vertical_elements_do_not_see_is_kept():
    given = polarised()
    links = Multipath(**given)
    np.testing.assert_array_equal(links.polarisation, given["polarisation"][:, [2, 0, 1]])
    np.testing.assert_allclose(
        links.delay + links.first_arrival[:, None], given["delay"][:, [2, 0, 1]], rtol=1e-12
    )
    assert_same(Multipath.concatenate([links[:7], links[7:]]), links)
    assert links[3].spacing == 2.5
    with pytest.warns(UserWarning, match="Only some of the parts have"):
        assert Multipath.concatenate([links, Multipath(**arguments())]).polarisation is None


@given(st.integers(0, 1000), st.integers(2, 6))
def test_the_strongest_rays_keep_their_matrices_and_times_of_flight(seed, count):
    given = scattered(seed)
    matrices = given["gain"][..., None, None] * [[1, 2j], [3, 4]]
    whole = Multipath(**given, polarisation=matrices, first_arrival=np.full(6, 5e-6))
    few = whole.strongest(count)
    np.testing.assert_allclose(few.polarisation, few.gain[..., None, None] * [[1, 2j], [3, 4]])
    times = [(x.delay + x.first_arrival[:, None])[:, :count][few.gain != 0] for x in (few, whole)]
    np.testing.assert_allclose(*times, rtol=1e-12)


def test_a_stated_line_of_sight_needs_its_ray():
    given = arguments(2)
    given["ground_azimuth"] += 0.05
    assert not Multipath(**given).los.any() and Multipath(**given, los=[1, 0]).los[0]
    given["gain"][1] = 0
    with pytest.raises(ValueError, match="link 1, but it has no ray"):
        Multipath(**given, los=True)
    with pytest.raises(ValueError, match="each of 2 links"):
        Multipath(**given, los=[0.5, 1])


@pytest.mark.parametrize("direction", ["uplink", "downlink"])
def test_a_models_links_keep_their_places_and_values(direction):
    rng = np.random.default_rng(0)
    uav, ground = rng.uniform(40, 300, (4, 3, 3)), rng.uniform(1, 20, (4, 2, 3))
    model = TESR(direction=direction, large_scale=AlHourani(shadow_std_db=4), k_factor_db=-3)
    model.set_topology(uav, ground)
    links, drawn = Multipath.from_model(model, 4, seed=3), model.draw(4, 1, 1.0, seed=3).links
    loss, shadow, _, los = (np.asarray(x).ravel() for x in drawn)
    assert 0 < los.sum() < 24 and (links.los == los).all()
    np.testing.assert_allclose(links.path_loss_db, loss + shadow, atol=1e-3)
    np.testing.assert_allclose(links.k_factor_db, np.where(los, -3, np.nan), atol=1e-3)
    azimuth, _ = angles(links.uav_loc - links.ground_loc)
    np.testing.assert_allclose(links.ground_azimuth[los, 0], azimuth[los], atol=1e-5)
    # Without a seed, the states must still be those of the rays.
    sionna.phy.config.seed = 5
    fresh = Multipath.from_model(model, 4)
    assert (Multipath(**vars(fresh) | {"los": None}).los == fresh.los).all()
    sionna.phy.config.seed = 5
    assert_same(Multipath.from_model(model, 4), fresh)


@pytest.mark.slow
def test_a_models_spreads_are_its_theorys():
    model = TESR(num_rays=400)
    links = Multipath.from_model(model, 20, seed=0)
    np.testing.assert_allclose(links.delay_spread, theory.rms_delay_spread(model), rtol=1e-5)
    spreads = np.array(links.angle_spreads)
    error = np.abs(spreads.mean(1) - theory.rms_angle_spreads(model))
    assert (error < 4 * spreads.std(1) / np.sqrt(20) + 1e-4).all()


def test_a_direct_ray_is_found_inside_a_narrow_cluster():
    links = Multipath.from_model(TR36777Channel(los=True), 2, seed=0)
    np.testing.assert_allclose(links.k_factor_db, 20, atol=1e-3)


@pytest.mark.slow
def test_the_package_and_its_sites_import_no_tracer():
    code = (
        "import sys, sionna_uav.sites as sites; sites.shipped('street', 2e9); "
        "assert not {'sionna.rt', 'mitsuba', 'drjit'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
