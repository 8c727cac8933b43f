"""The same terminals at both ends."""

import numpy as np
import pytest
from framework import tensor, to_numpy, value_and_gradients
from numpy.testing import assert_allclose, assert_array_equal
from tools import C, assert_mean, gap, omni, panels

from sionna_uav import TESR, FreeSpace, Pattern, SiteChannel, Trajectory, TwoRay
from sionna_uav.backend import xp

PLACES = np.array([[0, 0, 50.0], [90, 20, 60], [-40, 130, 2]])
ANGLES = np.array([[0.3, 0.1, -0.2], [2.0, -0.2, 0.1], [-1.0, 0.3, 0.3]])
SPEEDS = np.array([[10.0, 0, 1], [-5, 12, 0], [3, -8, 2]])
OTHERS = ~np.eye(3, dtype=bool)


def swarm(array=None, direction="uplink", **options):
    shared = {"large_scale": FreeSpace(), "spatial_consistency": "both", "num_rays": 4}
    return TwoRay(2e9, array, array, direction, **shared | options)


def place(model, places=PLACES, angles=ANGLES, speeds=SPEEDS):
    ends = {"loc": places, "orientations": angles, "velocities": speeds}
    model.set_topology(**{f"{end}_{x}": ends[x] for end in ("uav", "ground") for x in ends})
    return model


def routes():
    return [
        Trajectory.line(x, x + 2 * v, np.linalg.norm(v))
        for x, v in zip(PLACES, SPEEDS, strict=True)
    ]


def assert_reciprocal(a, tau):
    a, tau = to_numpy(a), to_numpy(tau)
    assert_array_equal(a, a.transpose(0, 3, 4, 1, 2, 5, 6))
    assert_array_equal(tau, tau.swapaxes(1, 2))
    assert np.isfinite(a).all() and np.isfinite(tau).all()
    assert (a.any((2, 4, 5, 6)) == OTHERS).all()


@pytest.mark.parametrize("direction", ["uplink", "downlink"])
def test_each_link_is_what_it_would_be_alone_and_the_way_back_its_transpose(direction):
    model = place(swarm(panels()[0], direction))
    a, tau, links = model.draw(2, 3, 1e3)
    assert_reciprocal(a, tau)
    loss = to_numpy(links.path_loss_db)[0]
    distance = np.linalg.norm(PLACES[:, None] - PLACES, axis=-1)[OTHERS]
    assert_allclose(loss[OTHERS], 20 * np.log10(4 * np.pi * distance * 2e9 / C), atol=1e-3)
    assert np.isposinf(np.diag(loss)).all()

    alone = swarm(panels()[0])
    for rx, tx in np.argwhere(OTHERS):
        ends = {"loc": PLACES, "orientations": ANGLES, "velocities": SPEEDS}
        pairs = (("uav", tx), ("ground", rx))
        alone.set_topology(**{f"{end}_{x}": ends[x][i] for end, i in pairs for x in ends})
        expected = to_numpy(alone(1, 3, 1e3)[0])[0, 0, :, 0, :, :2]
        assert gap(to_numpy(a)[0, rx, :, tx, :, :2], expected) < 1e-3


def test_the_diffuse_part_has_its_power_and_is_each_links_own():
    a = to_numpy(place(swarm(large_scale=None, k_factor_db=0))(2000, 1, 1.0)[0])
    diffuse = a[:, :, 0, :, 0, 2, 0][:, [0, 0, 1], [1, 2, 2]]
    assert_mean(diffuse[:, :, None] * diffuse[:, None].conj(), np.eye(3) / 2)


def test_a_flight_is_reciprocal_and_starts_like_a_call():
    paths, model = routes(), swarm(omni(1, 2), k_factor_std_db=3)
    flight = model.fly(paths, paths, 2)
    assert_reciprocal(*flight(2, 8, 1e5))
    assert_reciprocal(*flight.cir([0.3, 1.7]))
    loss, _, k_db, _ = map(to_numpy, flight.links([0.3, 1.7]))
    assert_array_equal(k_db, k_db.swapaxes(1, 2))
    assert (np.isposinf(loss).all((0, 3)) == ~OTHERS).all()
    steady = swarm()
    flown = to_numpy(steady.fly(paths, paths).cir([0.0, 1e-3])[0])
    assert gap(flown[..., :2, :], to_numpy(place(steady)(1, 2, 1e3)[0])[..., :2, :]) < 1e-3


def test_rays_exchange_their_ends():
    paths = routes()
    model = place(swarm())
    for rays in (model.rays(1, seed=1), model.fly(paths, paths).rays([0.0, 0.5])):
        at_tx, at_rx = to_numpy(rays.uav_azimuth)[0], to_numpy(rays.ground_azimuth)[0]
        assert_array_equal(at_tx[OTHERS], at_rx.swapaxes(0, 1)[OTHERS])
        east, north, _ = (PLACES[:, None] - PLACES)[OTHERS].T
        assert_allclose(at_tx.reshape(3, 3, -1)[OTHERS, 0], np.arctan2(north, east), atol=1e-5)
        assert not to_numpy(rays.gain)[0, ~OTHERS].any()


@pytest.mark.slow
def test_in_compiled_code(mode):
    model = swarm(omni(1, 2))

    def call(*ends):
        return place(model, *ends).draw(2, 2, 1e3, seed=1)[:2]

    a, tau = mode(call)(*map(tensor, (PLACES, ANGLES, SPEEDS)))
    assert_reciprocal(a, tau)
    assert gap(a, call(PLACES, ANGLES, SPEEDS)[0]) < 1e-3


def test_gradients_are_those_of_free_space():
    model = swarm()

    def power(places):
        return xp.sum(xp.abs(place(model, places)(1, 1, 1.0)[0][..., 0, 0]) ** 2)

    (found,) = value_and_gradients(power, tensor(PLACES))[1]
    offsets = PLACES[:, None] - PLACES
    squares = np.sum(offsets**2, -1, keepdims=True) + ~OTHERS[..., None]
    expected = -4 * (C / 2e9 / 4 / np.pi) ** 2 / (1 + 10**-2.5) * np.sum(offsets / squares**2, 1)
    assert gap(found, expected) < 1e-3


@pytest.mark.slow
def test_a_traced_call_follows_a_swarm_that_ends(mode):
    model = place(swarm())
    call = mode(lambda: model(1, 1, 1.0))
    assert_reciprocal(*call())
    model.set_topology(PLACES, PLACES + 5)
    assert to_numpy(call()[0]).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: place(TESR(spatial_consistency="both")), "use TwoRay"),
        (lambda: SiteChannel().fly(*[routes()] * 2), "use TwoRay"),
        (lambda: place(swarm(spatial_consistency=True)), 'spatial_consistency="both"'),
        (lambda: place(swarm(uav_pattern=Pattern.dipole())), "the same pattern"),
        (lambda: place(TwoRay(2e9, omni(1, 2), spatial_consistency="both")), "same array"),
        (lambda: swarm().set_topology(PLACES, PLACES, uav_velocities=SPEEDS), "velocities must"),
        (lambda: swarm().set_topology(PLACES, PLACES, uav_orientations=ANGLES), "tions must"),
        (lambda: swarm().set_topology(PLACES, PLACES, los=np.tri(3, dtype=bool)), "from j to i"),
        (lambda: swarm().set_topology(*[PLACES[[0, 1, 1]]] * 2), "at one point"),
        (lambda: swarm().fly(routes(), routes()), "the very same list"),
    ],
)
def test_half_a_swarm_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
