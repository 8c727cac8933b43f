"""SiteChannel against a made-up site whose every link is known, and against a city it never saw."""

import functools
import warnings
from pathlib import Path

import numpy as np
import pytest
from framework import slow_to_trace, tensor, to_numpy, value_and_gradients
from numpy.testing import assert_allclose
from scipy.stats import ks_2samp
from tools import C, assert_mean, gap, omni, panels

from sionna_uav import AlHourani, ElevationAware, Multipath, SiteChannel, Trajectory, dataset
from sionna_uav.extend import xp
from sionna_uav.sites.conventions import RAY_FIELDS

UAV, STATION = np.array([[90.0, 120, 80], [0, 0, 2]])


@functools.cache
def florence(ground):
    return Multipath.load(Path(__file__).parents[1] / "data" / f"florence-{ground}-2.h5")


def gaps(ours, traced):
    """The largest gaps between the distributions of loss, delay spread and the angle spreads."""
    columns = ([x.path_loss_db, x.delay_spread, *x.angle_spreads] for x in (ours, traced))
    pairs = zip(*columns, strict=True)
    return [ks_2samp(x, y, nan_policy="omit", method="asymp").statistic for x, y in pairs]


def at_the_places_of(traced, model, **state):
    model.set_topology(traced.uav_loc[:, None], traced.ground_loc[:, None], **state)
    return Multipath.from_model(model, None, seed=1)


@pytest.mark.parametrize("ground", ["street", "rooftop"])
def test_the_shipped_sites_match_florence(ground):
    traced = florence(ground)[np.isfinite(florence(ground).path_loss_db)]
    ours = at_the_places_of(traced, SiteChannel(site=ground), los=traced.los[:, None, None])
    assert max(gaps(ours, traced)) < 0.2


@pytest.mark.filterwarnings("ignore:this site has only")
@pytest.mark.parametrize("ground", ["street", "rooftop"])
def test_half_of_a_site_predicts_the_other(ground):
    site = florence(ground)
    odd = np.unique(site.ground_loc, axis=0, return_inverse=True)[1].ravel() % 2 == 1
    assert max(gaps(at_the_places_of(site[odd], SiteChannel(site=site[~odd])), site[odd])) < 0.15


def sight(offset):
    east, north, up = np.moveaxis(offset, -1, 0)
    return np.arctan2(north, east), np.arctan2(up, np.hypot(east, north))


def free_space(uav, station=STATION):
    return C / 2e9 / (4 * np.pi * np.linalg.norm(uav - station, axis=-1))


def made_up(clear=300, blocked=200, empty=100):
    """A direct ray of free space, and two more with 1/4 and 1/16 of its power, at fixed angles.

    The weaker one's delay is the link's elevation, as 1 ns a degree, plus 100 ns.
    """
    count, rng = clear + blocked + empty, np.random.default_rng(0)
    bearing, rise = rng.uniform(-3, 3, count), rng.uniform(0.1, 1.5, count)
    aim = np.stack([np.cos(bearing) * np.cos(rise), np.sin(bearing) * np.cos(rise), np.sin(rise)])
    uav = STATION + (aim * rng.uniform(150, 200, count)).T
    kinds = np.repeat([[1, 0.5, 0.25], [0, 0.5, 0.25], [0, 0, 0]], [clear, blocked, empty], 0)
    return Multipath(
        uav,
        STATION,
        2e9,
        gain=kinds * free_space(uav)[:, None] + 0j,
        delay=np.c_[0 * rise, 0 * rise + 50, 100 + np.degrees(rise)] * 1e-9,
        uav_azimuth=np.angle(-np.exp(1j * (bearing[:, None] + [0, 0.1, -0.2]))),
        uav_elevation=np.array([0, 0.05, -0.03]) - rise[:, None],
        ground_azimuth=np.angle(np.exp(1j * (bearing[:, None] + [0, 0.7, 2.0]))),
        ground_elevation=np.array([0, -0.3, -0.6]) + rise[:, None],
        los=kinds[:, 0] == 1,
    )


SITE = made_up()


def placed(*arrays, site=SITE, **arguments):
    model = SiteChannel(2e9, *arrays, site=site, **arguments)
    model.set_topology(UAV, STATION, uav_velocities=[10, -20, 1])
    return model


def of_links(values):
    return [to_numpy(x)[:, 0, 0] for x in values]


def test_a_link_has_the_rays_of_a_link_nearby():
    rays = of_links(placed(los=True).rays(2000, seed=1))
    gain, _, delay, _, *angles = (x[:, :3] for x in rays)
    assert_allclose(np.abs(gain) / free_space(UAV), [[1, 0.5, 0.25]] * 2000, rtol=1e-5)
    assert not rays[0][:, 3:].any()
    lines = [*sight(STATION - UAV), *sight(UAV - STATION)]
    offsets = np.angle(np.exp(1j * (np.array(angles) - np.reshape(lines, [4, 1, 1]))))[..., 1:]
    side = np.sign(offsets[0, :, :1])
    assert_allclose(offsets[0] * side - [0.1, -0.2], 0, atol=1e-5)
    assert_allclose(offsets[1] - [0.05, -0.03], 0, atol=1e-5)
    assert_allclose(offsets[2] * side - [0.7, 2.0], 0, atol=1e-5)
    assert_allclose(offsets[3] - [-0.3, -0.6], 0, atol=1e-5)
    assert_mean(side, 0)
    assert_mean(gain[:, 1] * np.conj(gain[:, 2]), 0)
    # 40 of 300 links span about 11° of the 80°.
    elevations = np.unique(delay[:, 2]) * 1e9 - 100
    assert len(elevations) == 40 and np.abs(elevations - np.degrees(lines[3])).max() < 9


def test_state_loss_and_k_are_the_sites():
    model, places = SiteChannel(site=SITE), SITE.uav_loc[::2]
    model.set_topology(places[:, None], STATION)
    a, _, links = model.draw(None, 1, 1.0, seed=2)
    loss, shadow, k_db, los = of_links(links)
    # Links without a ray count as blocked, and are never picked.
    assert_mean(los, 0.5)
    power = np.where(los, 21 / 16, 5 / 16) * free_space(places) ** 2
    assert_allclose(loss + shadow, -10 * np.log10(power), atol=1e-4)
    assert_allclose((np.abs(to_numpy(a)) ** 2).sum(-2).ravel(), power, rtol=1e-4)
    assert_allclose(k_db, np.where(los, 10 * np.log10(16 / 5), -np.inf), atol=1e-4)


def test_shadowing_is_the_picks_deviation_and_can_be_switched_off():
    def links(**switches):
        a, _, found = placed(site="street", los=False, **switches).draw(4000, 1, 1.0, seed=1)
        return (np.abs(to_numpy(a)) ** 2).sum(-2).ravel(), *of_links(found)

    power, loss, shadow, _, _ = links()
    assert_allclose(-10 * np.log10(power), loss + shadow, atol=1e-3)
    assert shadow.std() > 4 and abs(shadow.mean()) < 1
    assert_allclose(links(enable_shadow_fading=False)[0], 10 ** (-loss / 10), rtol=1e-4)
    assert_allclose(links(enable_pathloss=False, enable_shadow_fading=False)[0], 1, rtol=1e-5)


def test_a_law_replaces_state_and_loss_but_not_k():
    law = ElevationAware(path_loss_exponent=2.2)
    loss, _, k_db, los = of_links(placed(large_scale=law).draw(50, 1, 1.0).links)
    assert los.all()
    assert_allclose(loss, float(law.path_loss_db(UAV, STATION, 2e9)), rtol=1e-6)
    assert_allclose(k_db, 10 * np.log10(16 / 5), rtol=1e-5)


def test_k_rescales_the_direct_ray():
    model = placed(
        site="street", k_factor_db=3.0, enable_pathloss=False, enable_shadow_fading=False
    )
    a, _, links = model.draw(500, 1, 1.0)
    power, los = np.abs(to_numpy(a).reshape(500, 17)) ** 2, of_links(links)[3]
    assert 0 < los.mean() < 1
    assert_allclose(power[:, 0], los / (1 + 10**-0.3), atol=1e-5)
    assert_allclose(power.sum(1), 1, rtol=1e-5)
    with pytest.raises(ValueError, match="give k_factor_db"):
        SiteChannel(k_factor_std_db=5)


@pytest.mark.parametrize("los", [True, False])
def test_a_state_with_too_few_links_borrows(los):
    site = made_up(0, 60, 0) if los else made_up(60, 0, 0)
    model = placed(site=site)
    with pytest.warns(UserWarning, match="only 0 links .* borrow from the other state"):
        model.set_topology(UAV, STATION, uav_velocities=[0, 0, 0], los=los)
    gain = np.abs(of_links(model.rays(5))[0][:, :3]) / free_space(UAV)
    assert_allclose(gain, [[los, 0.5, 0.25]] * 5, rtol=1e-5)
    with pytest.warns(UserWarning, match="borrow"):
        SiteChannel(site=site, los=los)


def test_what_its_site_never_saw_warns():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        SiteChannel(3.9e9)(1, 1, 1.0), SiteChannel(15e9, site="rooftop"), placed()
    for carrier, site in ((5.9e9, "street"), (60e9, "rooftop"), (0.9e9, SITE)):
        with pytest.warns(UserWarning, match="factor of two"):
            SiteChannel(carrier, site=site)
    for uav, station, what in (
        ([170, 0, 2], STATION, "elevations from .*°, and none like 0.0°"),
        ([1000, 0, 300], STATION, "distances"),
        (UAV, [0, 0, 25], "heights"),
    ):
        with pytest.warns(UserWarning, match=what):
            SiteChannel(site=SITE).set_topology(uav, station)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"site": "forest"}, ValueError, "site must be.*street"),
        ({"site": Path("site.h5")}, TypeError, "Multipath.load"),
        ({"site": SITE[:5]}, ValueError, "too few links"),
        ({"site": SITE[-100:]}, ValueError, "too few links"),
        ({"num_rays": 5}, TypeError, "no num_rays"),
    ],
)
def test_bad_input(arguments, error, message):
    with pytest.raises(error, match=message):
        SiteChannel(**arguments)


def test_it_has_no_number_of_rays():
    assert not hasattr(SiteChannel(), "num_rays")


def test_sectors_share_their_rays_and_users_their_shadowing():
    model = SiteChannel(spatial_consistency=True)
    model.set_topology(UAV, [STATION, STATION, STATION + [40, 0, 0]])
    a = to_numpy(model(20, 1, 1.0)[0])
    assert gap(a[:, 0], a[:, 1]) < 1e-6 and gap(a[:, 0], a[:, 2]) > 0.5
    model = SiteChannel(spatial_consistency="both", los=False)
    model.set_topology(UAV, [STATION, STATION + [0.02, 0, 0], STATION + [0, 60, 0]])
    shadow = to_numpy(model.draw(400, 1, 1.0).links.shadow_fading_db)[..., 0]
    flown = model.fly(UAV, [STATION, STATION + [0.02, 0, 0]], 400).links(0.0).shadow_fading_db
    assert np.corrcoef(to_numpy(flown)[..., 0, 0].T)[0, 1] > 0.95
    assert np.corrcoef(shadow.T)[0, 1] > 0.95 and abs(np.corrcoef(shadow.T)[0, 2]) < 0.25


def test_it_is_the_same_in_every_mode(mode):
    model = placed(*panels(), site="street")
    expected = model.draw(6, 14, 14e3, seed=4)
    found = mode(lambda: model.draw(6, 14, 14e3, seed=4))()
    assert gap(found.a, expected.a) < 1e-4 and gap(found.tau, expected.tau) < 1e-6


def test_gradients_in_pose_match_differences():
    model = placed(*panels(precision="double"), site="street", precision="double")

    def value(uav, attitude):
        model.set_topology(uav, STATION, uav_orientations=attitude, uav_velocities=[9, 3, 0])
        a = model.draw(8, 3, 1e3, seed=1).a * 1e4
        return xp.sum(xp.real(a) * 0.3 + xp.imag(a) ** 2)

    point = np.array([UAV, [0.4, 0.2, -0.1]])
    found = value_and_gradients(value, *map(tensor, point))[1]
    steps = 1e-6 * np.eye(6).reshape(6, 2, 3)
    expected = [float(value(*(point + x)) - value(*(point - x))) / 2e-6 for x in steps]
    assert gap(np.ravel([to_numpy(x) for x in found]), np.array(expected)) < 1e-5


@pytest.mark.filterwarnings("ignore:SiteChannel is used outside")
@slow_to_trace
@pytest.mark.parametrize("site", ["street", "equal"])
def test_it_flies_without_a_jump_at_constant_power(site):
    """Straight over the station, where azimuths flip. Equal rays all compete for their slots."""
    if site == "equal":
        angles = np.random.default_rng(0).uniform(-1, 1, (4, 60, 16))
        rays = dict(zip(("uav_azimuth", "uav_elevation"), angles, strict=False))
        rays |= {"ground_azimuth": 3 * angles[2], "ground_elevation": angles[3]}
        rays |= {"gain": np.full((60, 16), 1e-5j), "delay": 1e-7 * (angles[0] + 1)}
        site = Multipath(SITE.uav_loc[:60], STATION, 2e9, los=[False] * 60, **rays)
    model = SiteChannel(2e9, None, omni(1, 2), site=site)
    flight = model.fly(Trajectory.line([-110, 0, 60], [90, 0, 60], 10), STATION, 2, seed=3)
    times = np.arange(0, 20, 5e-4)
    a, tau = (to_numpy(x) for x in flight.cir(times))
    loss, shadow, _, los = of_links(flight.links(times))
    a = a[:, 0, :, 0, 0] * 10 ** ((loss + shadow) / 20)[:, None, None]
    assert_allclose((np.abs(a) ** 2).sum(2), 1, rtol=1e-4)
    # In 5 mm, a ray turns by at most 0.21 rad.
    assert np.abs(np.diff(a)).max() < 0.25 and np.abs(np.diff(np.abs(a))).max() < 0.05
    assert np.abs(np.diff(loss + shadow)).max() < 0.5
    # A path's delay jumps only while it is silent. The loudest such steps are looked at closely.
    jumps = np.abs(np.diff(tau[:, 0, 0])) > 0.011 / C
    loudness = np.maximum(np.abs(a[:, 0, :, 1:]), np.abs(a[:, 0, :, :-1])) * jumps + jumps
    close = times[np.argsort(-loudness.max((0, 1)))[:10], None] + np.linspace(0, 5e-4, 200)
    fine_a, fine_tau = (to_numpy(x) for x in flight.cir(close.ravel()))
    level = 10 ** (sum(of_links(flight.links(close.ravel()))[:2]) / 20)
    fine_a = (np.abs(fine_a[:, 0, 0, 0, 0]) * level[:, None]).reshape(2, 17, 10, 200)
    jumps = np.abs(np.diff(fine_tau.reshape(2, 17, 10, 200))) > 0.011 / C
    assert jumps.any() and np.maximum(fine_a[..., 1:], fine_a[..., :-1])[jumps].max() < 3e-3
    assert not np.allclose(tau[..., 0], tau[..., 15_000], atol=1e-9)
    assert site != "street" or (np.diff(los.astype(int)) != 0).any()
    # A call gives the same samples.
    flight.seek(times[4990])
    assert gap(flight(None, 20, 2e3)[0], flight.cir(times[4990:5010])[0]) < 1e-4


def test_a_flight_has_a_calls_statistics_and_its_rays_doppler():
    model = placed(site="street", precision="double")
    flight = model.fly(Trajectory.line(UAV - [100, 0, 0], UAV + [9, 0, 0], 10), STATION, 2000, 1)
    flown, called = of_links(flight.links(10.0)), of_links(model.draw(2000, 1, 1.0).links)
    assert ks_2samp((flown[0] + flown[1])[:, 0], called[0] + called[1]).pvalue > 1e-3
    a = to_numpy(flight.cir([8.0, 8.0 + 1e-6])[0]).reshape(2000, 17, 2)
    heard = np.abs(a).min(-1) > 0
    shift = np.angle(a[..., 1] * a[..., 0].conj()) / (2e-6 * np.pi)
    assert_allclose(shift[heard], of_links(flight.rays(8.0))[3][heard], atol=1e-2)


def test_a_data_set_describes_it_briefly(tmp_path):
    model = placed()
    assert len(repr(model)) < 500 and "600 links" in repr(model)
    dataset.write(tmp_path / "site.h5", model, 6, 2, 1e3, seed=1)
    assert dataset.StoredChannel(tmp_path / "site.h5")(6, 2, 1e3)[0].shape == (6, 1, 1, 1, 1, 17, 2)


def test_a_site_of_mostly_direct_rays_is_quiet():
    rays = {name: np.array(getattr(SITE, name)) for name in RAY_FIELDS}
    rays["gain"][SITE.los & (np.arange(len(SITE)) % 50 > 0), 1:] = 0
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        placed(site=Multipath(SITE.uav_loc, STATION, 2e9, los=SITE.los, **rays), los=True)(
            1, 1, 1.0
        )


def delay_spreads(a, tau):
    """For one link in each example, with the paths on the second axis."""
    power, tau = np.abs(to_numpy(a)[:, 0, 0, 0, 0]) ** 2, to_numpy(tau)[:, 0, 0]
    power, tau = power / power.sum(1, keepdims=True), tau.reshape(power.shape)
    return np.sqrt(np.sum(power * (tau - np.sum(power * tau, 1, keepdims=True)) ** 2, 1))


def test_a_flight_follows_the_place_and_has_no_cycle():
    model, lap = SiteChannel(2e9), Trajectory.circle([0, 0, 80], 100, 2 * np.pi, duration=200)
    flight, times = model.fly(lap, STATION, 200, seed=1), np.arange(10.0, 90, 2)
    first, second = (sum(of_links(flight.links(times + x))[:2]) for x in (0, 100))
    assert np.mean(np.abs(first - second) < 0.1) > 0.9 and first.std(1).mean() > 3
    spreads = delay_spreads(*flight.cir(times))
    assert np.mean(np.abs(delay_spreads(*flight.cir(times + 100)) - spreads) < 0.1 * spreads) > 0.75
    # The route sees other links of the site than one point does, so the call has many points too.
    around = np.random.default_rng(0).uniform(-16, 16, (6000, 1, 3))
    model.set_topology([100, 0, 80] + around, STATION)
    called = delay_spreads(*model(None, 1, 1.0))
    assert np.median(spreads) == pytest.approx(np.median(called), rel=0.2)
    assert_mean((spreads < np.median(spreads)).astype(float), 0.5)


def test_a_hover_keeps_its_loss():
    hover = Trajectory.hover(UAV, 60).with_wobble(position_std=0.1)
    links = SiteChannel(los=False).fly(hover, STATION, 100, seed=1).links(np.linspace(0, 60, 60))
    swings = np.ptp(sum(of_links(links)[:2]), axis=1)
    assert np.median(swings) < 0.5 and swings.max() < 3


@pytest.mark.parametrize("ground", [STATION, Trajectory.line(STATION, STATION + [30, 40, 0], 2)])
def test_every_delay_drifts_as_its_doppler_shift_says(ground):
    route = Trajectory.line([-150, 30, 60], [150, 60, 90], 15)
    flight, times = (
        SiteChannel(precision="double").fly(route, ground, 20, 1),
        np.linspace(0.1, 19, 30),
    )
    now, later = flight.rays(times), flight.rays(times + 1e-4)
    heard = (to_numpy(now.gain) != 0) & (to_numpy(later.gain) != 0)
    shift = to_numpy(now.doppler) - to_numpy(now.doppler)[:, :, :, :1]
    assert_allclose(to_numpy(later.delay - now.delay)[heard] * 2e13, -shift[heard], atol=0.01)


@pytest.mark.parametrize("law", [None, AlHourani(shadow_std_db=4)])
def test_neighbours_at_either_end_share_their_rays(law):
    model = SiteChannel(large_scale=law, spatial_consistency="both")
    model.set_topology(
        UAV + [[0, 0, 0], [1, 0, 0]], STATION + [[0, 0, 0], [0.05, 0, 0], [150, 0, 0]]
    )
    a, tau, links = model.draw(1000, 1, 1.0)
    same = (to_numpy(tau) == to_numpy(tau)[:, :1, :1]).all(-1).mean(0)
    assert same[0, 1] > 0.9 and same[1, 0] > 0.97 and same[2, 0] < 0.1
    k_db = to_numpy(links.k_factor_db)[..., 0]
    assert np.mean(k_db[:, 0] == k_db[:, 1]) > 0.97
    # The users' fast fading stays independent.
    first, second = (x / np.maximum(np.abs(x), 1e-30) for x in to_numpy(a)[:, :2, 0, 0, 0, 1, 0].T)
    assert_mean(first * second.conj(), 0)


def test_every_flight_outside_the_evidence_warns():
    model, route = SiteChannel(2e9), Trajectory.line([9000, 0, 80], [9002, 0, 80], 1)
    for _ in range(2):
        with pytest.warns(UserWarning, match="SiteChannel is used outside"):
            model.fly(route, STATION)
    with pytest.warns(UserWarning, match="SiteChannel is used outside"):
        model.set_topology([9000, 0, 80], STATION)
