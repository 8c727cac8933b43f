"""`TracedChannel` against the method of images, and against Sionna RT's own coefficients."""

import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from framework import (
    MODES,
    TORCH,
    in_mode,
    slow_to_trace,
    tensor,
    to_numpy,
    value_and_gradients,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation
from sionna.phy.channel.tr38901 import AntennaArray
from sites import images
from sites.images import CARRIER, LIGHT, STATION

import sionna_uav as su
from sionna_uav import dataset
from sionna_uav.backend import tracer, xp
from sionna_uav.sites.atlas import atlas_of
from sionna_uav.sites.neighbours import Neighbours, Points

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

BAND = np.linspace(-10e6, 10e6, 9)
ROUTE = images.grid([80, 30, 60], [140, 30, 60], 2)
SITE = images.site(ROUTE, 2)
HERE = np.array([120.7, 30.2, 60.1])
TILTS = {"uav_orientations": [2.0, 0.5, -0.3], "ground_orientations": [0.3, 0.2, 0.1]}


def arrays(carrier=CARRIER):
    return [AntennaArray(1, n, "dual", "VH", "omni", carrier) for n in (2, 4)]


def traced(site=SITE, *antennas, **options):
    options = {"num_rays": 4, "precision": "double"} | options
    return su.TracedChannel(site.carrier_frequency, *antennas, site=site, **options)


def at(model, uav, station=STATION, **more):
    """``a [links, rx, tx, paths]``, ``tau [links, paths]`` and the large-scale values."""
    model.set_topology(np.reshape(uav, (-1, 1, 3)), station, **more)
    a, tau, links = model.draw(None, 1, 1.0)
    flat = type(links)(*(to_numpy(x).ravel() for x in links))
    return to_numpy(a)[:, 0, :, 0, :, :, 0], to_numpy(tau)[:, 0, 0], flat


def response(a, tau):
    return np.einsum("lrtp,lpf->lrtf", a, np.exp(-2j * np.pi * tau[..., None] * BAND))


def error_db(ours, true):
    error, power = (np.sum(np.abs(x) ** 2, (1, 2, 3)) for x in (ours - true, true))
    return 10 * np.log10(error / power + 1e-30)


def closed_form(uav, antennas=None, station=STATION, shadow=images.SHADOW):
    """The response between vertical elements, or between these arrays with the ``TILTS``."""
    length, *directions, matrix = images.rays(uav, station, shadow)
    tau = (length - length[:, :1]) / LIGHT
    if antennas is None:
        return response(matrix[:, None, None, :, 0, 0], tau)
    fields = []
    for array, tilt, direction in zip(antennas, TILTS.values(), directions, strict=True):
        turn = Rotation.from_euler("ZYX", tilt).as_matrix()
        own = images.axes(direction @ turn) @ turn.T
        is_h = np.isin(np.arange(int(array.num_ant)), to_numpy(array.ant_ind_pol2)).astype(int)
        phase = np.exp(2j * np.pi * CARRIER / LIGHT * direction @ turn @ to_numpy(array.ant_pos).T)
        fields.append(
            phase[..., None] * (own @ images.axes(direction).swapaxes(-1, -2))[:, :, is_h]
        )
    return response(np.einsum("lpri,lpij,lptj->lrtp", fields[1], matrix, fields[0]), tau)


def uniform(low, high, count=60):
    return np.random.default_rng(0).uniform(low, high, (count, 3))


@pytest.mark.parametrize(
    ("low", "high", "spacing", "bound_db"),
    [
        ([110, 30, 60], [140, 30, 60], 2, -55),
        pytest.param([-16, -16, 60], [16, 16, 60], 8, -40, marks=slow_to_trace),
        pytest.param([110, 10, 50], [134, 34, 66], 8, -45, marks=slow_to_trace),
    ],
    ids=["route", "plane overhead", "volume"],
)
def test_it_is_the_closed_form_at_the_points_and_between_them(low, high, spacing, bound_db):
    points, antennas = images.grid(low, high, spacing), arrays()
    model = traced(images.site(points, spacing, shadow=-np.inf), *antennas)
    for uav, bound in ((points, -90), (uniform(low, high) + [0, 0.1, 0.1], bound_db)):
        a, tau, _ = at(model, uav, **TILTS)
        assert error_db(response(a, tau), closed_form(uav, antennas, shadow=-np.inf)).max() < bound


def test_each_ray_is_listed_once_with_its_whole_power_and_links_describe_them():
    uav = np.array([[85.3, 30, 60], HERE])
    model, (length, *_, matrix) = traced(num_rays=6), images.rays(uav)
    _, tau, links = at(model, uav)
    gain, power = to_numpy(model.rays(None).gain)[:, 0, 0], np.abs(matrix[..., 0, 0]) ** 2
    assert (gain != 0).sum(1).tolist() == [3, 4] and gain.shape == tau.shape == (2, 6)
    assert_allclose(gain[:, :4], matrix[..., 0, 0], rtol=1e-4)
    assert_allclose(tau[:, :4] * LIGHT, length - length[:, :1], atol=1e-6)
    assert_allclose(links.path_loss_db, -10 * np.log10(power.sum(1)), atol=1e-3)
    assert links.los.tolist() == [False, True] and not links.shadow_fading_db.any()
    k_db = 10 * np.log10(power[1, 0] / power[1, 1:].sum())
    assert_allclose(links.k_factor_db, [-np.inf, k_db], atol=1e-3)
    again = su.Multipath.from_model(model, None)
    assert_allclose(again.path_loss_db, links.path_loss_db)
    assert_array_equal(again.los, links.los)


def test_a_flight_is_the_calls_along_it_and_doppler_is_the_rate_of_phase():
    route = su.Trajectory.line([104, 30, 60], [136, 30, 60], 16).with_wobble()
    model, times = traced(SITE, *arrays()), np.linspace(0.1, 1.9, 7)
    flight = model.fly(route, STATION)
    a, tau = (np.moveaxis(to_numpy(x)[0], -1, 0) for x in flight.cir(times))
    pose = to_numpy(route.position(times)), to_numpy(route.orientation(times))[:, None]
    called, delays, links = at(model, pose[0], uav_orientations=pose[1])
    assert_allclose(a[:, 0, :, 0], called, atol=1e-12)
    assert_allclose(tau[:, 0, 0], delays, atol=1e-15)
    assert_allclose(to_numpy(flight.links(times).path_loss_db).ravel(), links.path_loss_db)
    before, now, after = (flight.rays(times + x) for x in (-1e-5, 0, 1e-5))
    rate = np.angle(to_numpy(after.gain) / to_numpy(before.gain)) / (2 * np.pi * 2e-5)
    assert_allclose(rate, to_numpy(now.doppler), atol=0.01)


@slow_to_trace
def test_the_samples_of_a_call_and_of_a_fast_flight_follow_the_closed_form():
    times, velocity = np.arange(200) / 2e5, np.array([16.0, 0, 0])
    true = images.rays(HERE + velocity * times[:, None])[3][..., 0, 0].T
    model = traced()
    model.set_topology(HERE, STATION, uav_velocities=velocity)
    flight = model.fly(su.Trajectory.line(HERE, HERE + velocity, 16), STATION)
    assert_allclose(to_numpy(model(1, 200, 2e5)[0]).reshape(4, -1), true, rtol=1e-3)
    assert_allclose(to_numpy(flight(1, 200, 2e5)[0]).reshape(4, -1), true, rtol=1e-4)


def cluttered(points, spacing):
    """Each ray has a random size at each point, so that the two strongest keep changing."""
    given = images.arguments(points)
    scale = np.random.default_rng(1).uniform(0.1, 1, given["gain"].shape) ** 2
    scale[:, 0] = 1
    given["polarisation"] = given["polarisation"] * scale[..., None, None]
    return su.Multipath(**given | {"gain": given["gain"] * scale}, spacing=spacing)


EDGE = images.grid([98, 26, 56], [102, 42, 64], 2)
LAYOUTS = {
    "uneven route": (np.r_[ROUTE, images.grid([99, 30, 60], [101, 30, 60], 0.5), ROUTE[:9]], 2),
    "crossing": (np.r_[ROUTE, images.grid([99.01, 20, 60], [99.01, 40, 60], 2)], 2),
    "plane": (np.r_[images.grid([84, 18, 60], [116, 42, 60], 8), EDGE[EDGE[:, 2] == 60]], 8),
    "volume": (np.r_[images.grid([84, 18, 56], [116, 42, 64], 8), EDGE], 8),
}


@pytest.mark.parametrize("layout", [pytest.param(x, marks=slow_to_trace) for x in LAYOUTS])
def test_no_path_jumps_and_a_delay_changes_only_in_silence(layout):
    """The line runs through the centres of the grids' cells, where the most points tie."""
    model = traced(cluttered(*LAYOUTS[layout]), num_rays=3)
    line = np.linspace([86, 30, 60], [114, 30, 60], 2801)
    for _ in range(3):
        a, tau, _ = at(model, line)
        length = np.linalg.norm(line - STATION, axis=1)[:, None] + tau * LIGHT
        slow = a[:, 0, 0] * np.exp(2j * np.pi * CARRIER / LIGHT * length) / 6e-5
        change, step = np.abs(np.diff(slow, axis=0)), line[1, 0] - line[0, 0]
        # The quickest fade is at a shadow's edge, where points are 0.5 m apart.
        assert change.max() < step / 0.05
        swaps = np.abs(np.diff(length, axis=0)) > 2 * step
        assert (np.abs(slow[1:]) + np.abs(slow[:-1]))[swaps].max(initial=0) < step / 0.05
        # A jump would stay as large under a closer look.
        worst = change.max(1).argmax()
        line = np.linspace(line[worst], line[worst + 1], 30)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 2**16), st.integers(1, 150), st.integers(1, 3), st.integers(1, 3))
def test_the_weights_are_those_of_a_search_of_all_points(seed, count, dimensions, num_stations):
    rng = np.random.default_rng(seed)
    places = rng.uniform(-9, 9, (count, 3)) * (np.arange(3) < dimensions) + rng.normal(0, 300, 3)
    places[count // 2 :] += 500 * (seed % 2)  # A mostly empty box makes cells share buckets.
    station = np.arange(count) % num_stations
    points = Points(places, station, rng.normal(0, 50, (station.max() + 1, 3)))
    neighbours = Neighbours(points, points.tree(), 2.0)
    own = rng.integers(count, size=40)
    offsets = rng.normal(0, 1, (40, 3)) * np.repeat([0, 0.5, 2, 1e4], 10)[:, None]
    ends = places[own] + offsets, points.stations[station[own]]
    found, weight = map(to_numpy, neighbours(*map(tensor, ends)))
    assert_allclose(weight.sum(1), 1)
    assert (weight >= 0).all() and (station[found] == station[own, None])[weight > 0].all()
    assert_allclose((weight * (found == own[:, None])).sum(1)[:10], 1)
    distance = np.linalg.norm(ends[0][:, None] - places, axis=-1)
    distance[station[own, None] != station] = np.inf
    for row, its_points, its_weights in zip(distance, found, weight, strict=True):
        # Ties are broken by 3%, so only a point that is clearly among the nearest must be there.
        last = np.sort(np.r_[row, [np.inf] * 9])[neighbours.count]
        assert set(np.flatnonzero(row < min(0.96 * last, 2.5))) <= set(its_points[its_weights > 0])


def test_the_work_of_a_look_up_does_not_grow_with_the_site():
    def width(side):
        places = images.grid([0, 0, 60], [side, side, 60], 8)
        points = Points(places, np.zeros(len(places), int), STATION[None])
        return Neighbours(points, points.tree(), 8.0)._width

    assert width(1200) == width(120) < 32


def test_a_source_keeps_one_path_when_it_is_missing_at_some_points():
    given = images.arguments(images.grid([110, 10, 50], [142, 42, 66], 8))
    present = np.random.default_rng(0).random(given["gain"].shape) < [1, 0.8, 0.8, 0.8]
    given["polarisation"] = given["polarisation"] * present[..., None, None]
    atlas = atlas_of(su.Multipath(**given | {"gain": given["gain"] * present}, spacing=8), 4)
    sources = atlas.sources.numpy()
    for path, image in enumerate(STATION * images.FLIPS + images.SHIFTS):
        held = sources[present[:, path], :, path]
        assert np.abs(held[:, :3] - image).max() < 1e-9 and len(set(held[:, 4])) == 1


@slow_to_trace
def test_a_ray_that_is_bent_around_a_corner_keeps_its_phase_and_its_doppler_shift():
    """Its wavefront is centred on the corner, and not on a source at its whole length."""
    corner = np.array([110.0, 30, 20])

    def ray(uav):
        leg = np.linalg.norm(corner - uav, axis=1, keepdims=True)
        return (corner - uav) / leg, leg + 115, np.exp(-2j * np.pi * leg * CARRIER / LIGHT) / leg

    direction, length, gain = ray(ROUTE)
    angles = [*images.angles(direction[:, None]), 0.3 + 0 * length, 0.1 + 0 * length]
    names = "uav_azimuth", "uav_elevation", "ground_azimuth", "ground_elevation"
    site = su.Multipath(
        *(ROUTE, STATION, CARRIER),
        **dict(zip(names, angles, strict=True)),
        gain=gain * 1e-4,
        delay=0 * length,
        polarisation=gain[..., None, None] * 1e-4 * np.eye(2),
        first_arrival=length[:, 0] / LIGHT,
        spacing=2,
    )
    route, times = su.Trajectory.line([120, 30, 60], [138, 30, 60], 9), np.linspace(0.01, 1.99, 50)
    flight = traced(site, num_rays=2).fly(route, STATION)
    before, now, after = (flight.rays(times + x) for x in (-1e-5, 0, 1e-5))
    before, ours, after, shift = (
        to_numpy(x)[0, 0, 0, 1] for x in (before.gain, now.gain, after.gain, now.doppler)
    )
    assert_allclose(ours, ray(to_numpy(route.position(times)))[2][:, 0] * 1e-4, rtol=0.02)
    assert_allclose(np.angle(after / before) / (2 * np.pi * 2e-5), shift, atol=0.1)


def test_rays_are_ranked_by_their_whole_matrix():
    given = images.arguments(ROUTE[-3:])
    given["polarisation"][:, 3] = given["gain"][:, :1, None] * [[0, 0.9], [0.9, 0]]
    given["gain"] = given["polarisation"][..., 0, 0]
    tau = at(traced(su.Multipath(**given), num_rays=2), ROUTE[-2])[1]
    assert_allclose(tau[0, 1], given["delay"][1, 3] - given["delay"][1, 0])


@slow_to_trace
def test_several_stations_and_both_directions():
    other = np.array([30.0, 5, 20])
    site = su.Multipath.concatenate([SITE, images.site(ROUTE[15:], 2, station=other)])
    uavs, stations = np.array([HERE, HERE + [7, 0, 0]]), [other, STATION, other]
    model = traced(site, direction="ground-to-air")
    model.set_topology(uavs, stations)
    a, tau = map(to_numpy, model(1, 1, 1.0))
    for number, station in enumerate(stations):
        ours = response(a[0, :, :, number, :, :, 0], tau[0, :, number])
        assert error_db(ours, closed_form(uavs, station=station)).max() < -70


@slow_to_trace
def test_a_link_without_rays_is_silent_and_the_loss_can_be_switched_off():
    given = images.arguments(ROUTE)
    given["polarisation"][:5] = given["gain"][:5] = 0
    site = su.Multipath(**given, spacing=2)
    a, tau, links = at(traced(site), ROUTE[0] + [0.5, 0, 0])
    assert np.abs(a).max() < 1e-9 and np.isfinite(tau).all() and links.path_loss_db[0] > 180
    a, _, links = at(traced(site, enable_pathloss=False), [ROUTE[7], HERE])
    assert_allclose(np.sum(np.abs(a) ** 2, (1, 2, 3)), 1)
    assert not links.path_loss_db.any()


@pytest.mark.parametrize("mode", [pytest.param(x, marks=slow_to_trace) for x in MODES[1:]])
def test_compiled_code_gives_the_same_stays_finite_and_never_takes_a_wrong_station(mode):
    model = traced(SITE, *arrays(), precision="single")
    flight = model.fly(su.Trajectory.line(ROUTE[0], ROUTE[-1], 10), STATION)

    def step(uav, station):
        model.set_topology(uav, station)
        return model(1, 3, 1e3)[0], flight.cir([3.0])[0]

    compiled, station = in_mode(mode, step), tensor(STATION)
    if TORCH:
        import torch

        compiled = torch.compile(step, fullgraph=True, backend="aot_eager")
    for ours, eager in zip(compiled(tensor(HERE), station), step(HERE, STATION), strict=True):
        assert_allclose(to_numpy(ours), to_numpy(eager), atol=1e-9)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        far = to_numpy(compiled(tensor([-1e5, 3e4, -50.0]), station)[0])
    assert np.isfinite(far).all() and far.any()
    try:
        assert np.isnan(to_numpy(compiled(tensor(HERE), station + 1)[0])).all()
    except Exception as error:
        assert not isinstance(error, AssertionError) and "TracedChannel" in str(error)


@slow_to_trace
@pytest.mark.parametrize("place", [HERE, [98.6, 30, 60], ROUTE[20]], ids=["LoS", "edge", "point"])
def test_gradients_in_the_pose_are_the_finite_differences(place):
    model = traced(SITE, *arrays(), num_rays=6)

    def value(pose):
        model.set_topology(pose[:3], STATION, uav_orientations=pose[3:])
        return xp.sum(xp.real(model(1, 1, 1.0)[0][:, :, :1, :, :1])) * 1e4

    pose = np.r_[place, 2.0, 0.5, -0.3]
    _, (gradient,) = value_and_gradients(value, tensor(pose))
    slopes = [float(value(pose + x) - value(pose - x)) / 2e-6 for x in 1e-6 * np.eye(6)]
    assert_allclose(to_numpy(gradient), slopes, rtol=1e-4, atol=1e-5)


@slow_to_trace
@pytest.mark.traced
def test_a_batch_of_several_blocks_has_each_links_own_channel_and_gradient():
    model, uavs = traced(), uniform([110, 30, 60], [130, 31, 61], 9000)

    def loss_db(places):
        model.set_topology(places[:, None], STATION)
        return model.draw(None, 1, 1.0).links.path_loss_db

    def true(places):
        return -10 * np.log10(np.sum(np.abs(images.rays(places)[3][..., 0, 0]) ** 2, 1))

    value, (gradient,) = value_and_gradients(loss_db, tensor(uavs))
    slopes = [(true(uavs + x) - true(uavs - x)) / 2e-3 for x in 1e-3 * np.eye(3)]
    assert_allclose(to_numpy(value).ravel(), true(uavs), atol=0.002)
    assert_allclose(to_numpy(gradient), np.transpose(slopes), atol=0.002)


@slow_to_trace
def test_without_phase_gradients_only_the_spreading_is_left():
    model = traced(phase_gradients=False)

    def direct(place):
        model.set_topology(place, STATION)
        return xp.real(model(1, 1, 1.0)[0][..., 0, 0]) * 1e4

    value, (gradient,) = value_and_gradients(direct, tensor(HERE))
    offset, true = HERE - STATION, images.rays(HERE[None])[3][0, 0, 0, 0].real * 1e4
    assert_allclose(to_numpy(value).item(), true, rtol=1e-5)
    assert_allclose(to_numpy(gradient), -true * offset / (offset @ offset), rtol=1e-3)


@slow_to_trace
def test_terrain_below_zero_gives_the_same_channel():
    times, model = np.linspace(0, 3, 5), traced(images.site(ROUTE, 2, lift=-200))
    ends = np.array([ROUTE[2], ROUTE[20], ROUTE[-2]])
    high = su.Trajectory.waypoints(ends, 15).with_wobble()
    low = su.Trajectory.waypoints(ends - [0, 0, 200], 15, terrain=True).with_wobble()
    below = to_numpy(model.fly(low.mounted([0, 1, 0]), STATION - [0, 0, 200]).cir(times)[0])
    assert_allclose(below, to_numpy(traced().fly(high, STATION).cir(times)[0]), atol=1e-11)
    called = at(model, to_numpy(low.position(times)), STATION - [0, 0, 200])[0]
    assert_allclose(called[:, 0, 0].T, below.reshape(4, 5), atol=1e-12)


def test_only_this_model_and_only_on_request_goes_below_zero():
    start, end = [0, 0, -20], [50, 0, -30]
    for make in (
        lambda **x: su.Trajectory([0, 1], [start, end], **x),
        lambda **x: su.Trajectory.line(start, end, 5, **x),
        lambda **x: su.Trajectory.hover(start, 5, **x),
        lambda **x: su.Trajectory.circle(start, 20, 5, **x),
        lambda **x: su.Trajectory.waypoints([start, end], 5, **x),
    ):
        with pytest.raises(ValueError, match=r"north-east-down.*terrain=True"):
            make()
        route = make(terrain=True)
        assert to_numpy(route.position(0.0))[2] == pytest.approx(-20)
    with pytest.raises(ValueError, match=r"negative height.*Only TracedChannel"):
        su.TESR().fly(route, STATION)


def test_site_channel_counts_a_stations_height_from_its_ground(tmp_path):
    given = images.arguments(uniform([50, 0, 40], [150, 60, 80]), lift=300)
    su.Multipath(**given, ground_level=300).save(tmp_path / "hill.h5")
    model = su.SiteChannel(CARRIER, site=su.Multipath.load(tmp_path / "hill.h5"))
    model.set_topology(HERE, STATION)
    model.set_topology(HERE + [0, 0, 300], STATION + [0, 0, 300])
    with pytest.warns(UserWarning, match="stations' heights"):
        su.SiteChannel(CARRIER, site=su.Multipath(**given)).set_topology(HERE, STATION)


def test_errors_and_warnings_name_their_cause():
    model = traced()
    with pytest.raises(ValueError, match=r"nearest traced ground position is \[0.0, 0.0, 10.0\]"):
        model.set_topology(HERE, [0, 0.5, 10])
    with pytest.raises(ValueError, match="nearest traced ground position"):
        model.fly(HERE, su.Trajectory.line(STATION, [9, 0, 10], 3))
    for more in ({"los": True}, {"ground_velocities": [1, 0, 0]}):
        with pytest.raises(ValueError, match=next(iter(more))):
            model.set_topology(HERE, STATION, **more)
    with pytest.raises(ValueError, match=r"traced at 3\.5 GHz"):
        su.TracedChannel(3.6e9, site=SITE)
    with pytest.raises(TypeError, match="site must be a Multipath"):
        su.TracedChannel(2e9, site="street")
    refused = {"large_scale": su.FreeSpace(), "k_factor_db": 0, "los": False, "xpr_db": 9}
    for name, value in (refused | {"k_factor_std_db": 2, "los_coherence_distance": 9}).items():
        with pytest.raises(TypeError, match=f"TracedChannel takes no {name}"):
            traced(**{name: value})
    model.set_topology([120, 31.9, 60], STATION)
    with pytest.warns(UserWarning, match=r"2\.5 m from the nearest traced point.*spacing is 2 m"):
        model.set_topology([120, 32.5, 60], STATION)
    with pytest.warns(UserWarning, match="from the nearest traced point"):
        traced().fly(su.Trajectory.line(HERE, [160, 30, 60], 9), STATION)


@slow_to_trace
def test_a_site_without_the_newer_arrays_says_so_and_serves_vertical_elements():
    given = images.arguments(ROUTE) | {"polarisation": None, "first_arrival": None}
    with pytest.warns(UserWarning, match="no polarisation.*no first_arrival.*version 1"):
        model = traced(su.Multipath(**given))
    a, tau, _ = at(model, HERE)
    assert error_db(response(a, tau), closed_form(HERE[None])) < -50


def test_a_data_sets_digest_covers_all_that_makes_the_channel():
    given = images.arguments(ROUTE)
    crossed = given["polarisation"] + [[0, 1e-9], [0, 0]]
    changes = {}, {"spacing": 3}, {"polarisation": crossed}, {"first_arrival": None}
    digests = {dataset.sources.described(su.Multipath(**given | x))["sha256"] for x in changes}
    assert len(digests) == 4


@pytest.mark.slow
def test_it_runs_without_sionna_rt(tmp_path):
    SITE.save(tmp_path / "site.h5")
    script = (
        "import sys; sys.modules.update(dict.fromkeys(['sionna.rt', 'mitsuba', 'drjit'])); "
        "import sionna_uav as su; site = su.Multipath.load(sys.argv[1]); "
        "print(su.TracedChannel(3.5e9, site=site)(1, 1, 1.0)[0].shape[-2])"
    )
    command = [sys.executable, "-c", script, tmp_path / "site.h5"]
    assert subprocess.check_output(command, text=True).split()[-1] == "24"


@pytest.mark.slow
@pytest.mark.parametrize("direction", ["air-to-ground", "ground-to-air"])
def test_at_a_traced_point_it_has_the_ray_tracers_own_coefficients(rt, direction):
    """The last UAV is straight overhead, and the one before it is behind a building."""
    scene, station = tracer.as_scene("simple_street_canyon"), [-20.0, 2, 6]
    scene.frequency, uavs = 28e9, np.array([[10.0, 0, 40], [-45, 50, 30], [-20, 2, 50]])
    # Sionna RT 1's own coefficients are wrong on the vertical, and right a centimetre beside it.
    uavs[-1, 0] += 0.01 * rt.__version__.startswith("1.")
    ends = ("ground", "uav") if direction == "ground-to-air" else ("uav", "ground")

    def solve(columns, tilts):
        for name in (*scene.transmitters, *scene.receivers):
            scene.remove(name)
        for end, kind, role in zip(ends, (rt.Transmitter, rt.Receiver), ("tx", "rx"), strict=True):
            array = rt.PlanarArray(
                num_rows=1, num_cols=columns[end], pattern="iso", polarization="VH"
            )
            setattr(scene, f"{role}_array", array)
            for number, place in enumerate(uavs.tolist() if end == "uav" else [station]):
                tilt = tilts.get(f"{end}_orientations", [0, 0, 0])
                scene.add(kind(f"{end}-{number}", place, orientation=tilt))
        return rt.PathSolver()(scene, max_depth=2, samples_per_src=200_000, refraction=False)

    site = su.Multipath.from_paths(solve({"uav": 1, "ground": 1}, {}), direction)
    model = traced(site, *arrays(site.carrier_frequency), direction, num_rays=site.gain.shape[1])
    ours = response(*at(model, uavs, station, **TILTS)[:2])
    a, tau = solve({"uav": 2, "ground": 4}, TILTS).cir(normalize_delays=False, out_type="numpy")
    a = a[..., 0].transpose(0, 2, 1, 3, 4).reshape(3, *ours.shape[1:3], -1)
    tau = tau.reshape(3, -1) - np.linalg.norm(uavs - station, axis=1)[:, None] / LIGHT
    assert site.los.tolist() == [True, False, True]
    assert error_db(ours, response(a, tau)).max() < -40


@pytest.mark.slow
def test_a_point_straight_overhead_has_the_polarisation_of_its_neighbours(rt):
    station, route = [-20.0, 2, 6], su.Trajectory.line([-22, 2, 50], [-18, 2, 50], 4)
    site = su.Multipath.trace("simple_street_canyon", 28e9, ground=station, uav=route, spacing=2)
    a, tau, _ = at(traced(site, *arrays(28e9), num_rays=24), site.uav_loc, station, **TILTS)
    off_the_ground = np.abs(tau[1] * LIGHT - 12) < 0.1
    assert off_the_ground.sum() == 1
    # One element of each polarisation: the ray's phase cancels in their ratio.
    ratio = a[:, 0, 0, off_the_ground] / a[:, -1, 0, off_the_ground]
    assert_allclose(np.abs(ratio[1]), np.abs(ratio[[0, 2]]).mean(), rtol=0.05)


@pytest.mark.slow
def test_a_route_below_zero_in_san_francisco(rt, tmp_path):
    """The bay is at z = 0, so the city is lowered by 200 m."""
    file, lower = Path(rt.scene.san_francisco), '<transform name="to_world"><translate z="-200"/>'
    text = file.read_text().replace('value="meshes/', f'value="{file.parent}/meshes/')
    (tmp_path / "low.xml").write_text(text.replace("</shape>", f"{lower}</transform></shape>"))
    scene = tracer.as_scene(tmp_path / "low.xml")
    station = np.array([-39, 310, tracer.heights(scene, -39.0, 310.0) + 1.5])
    route = su.Trajectory.line(station + [1, 1, 50], station + [7, 1, 50], 3, terrain=True)
    assert station[2] + 50 < 0
    site = su.Multipath.trace(scene, 3.5e9, ground=station, uav=route, spacing=1, progress=False)
    assert_allclose(site.ground_level, station[2] - 1.5, atol=0.01)
    times = [0.5, 0.9, 1.5]
    ours = su.TracedChannel(3.5e9, site=site).fly(route, station).links(times).path_loss_db
    places = to_numpy(route.position(times))
    direct = su.Multipath.trace(scene, 3.5e9, ground=station, uav=places, progress=False)
    assert_allclose(to_numpy(ours).ravel(), direct.path_loss_db, atol=0.5)
