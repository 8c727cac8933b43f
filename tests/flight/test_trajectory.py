import numpy as np
import pytest
from framework import in_mode, tensor, value_and_gradients
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from sionna.phy.channel import tr38901

from sionna_uav.backend import xp
from sionna_uav.flight.trajectory import Trajectory

DOWN = [0, np.pi / 2, 0]
CORNERS = [[0, 0, 0], [0, 0, 30], [0, 50, 30], [-50, 50, 30], [0, 50, 30], [0, 0, 0]]
seeds = st.integers(0, 2**32 - 1)


def close(actual, desired, tolerance):
    assert_allclose(actual, np.broadcast_to(desired, np.shape(actual)), rtol=0, atol=tolerance)


def matrix(angles):
    """TR 38.901 (7.1-4), written out."""
    (ca, cb, cc), (sa, sb, sc) = np.cos(angles), np.sin(angles)
    return (
        np.array([[ca, -sa, 0], [sa, ca, 0], [0, 0, 1]])
        @ np.array([[cb, 0, sb], [0, 1, 0], [-sb, 0, cb]])
        @ np.array([[1, 0, 0], [0, cc, -sc], [0, sc, cc]])
    )


def grid(path, count=2001):
    return np.linspace(path.start, path.end, count)


def rough(seed):
    """Irregular samples with gaps, often on the ground, and any attitude."""
    rng = np.random.default_rng(seed)
    count = rng.integers(2, 12)
    times = 5 + np.cumsum(10 ** rng.uniform(-1, 1.3, count))
    positions = rng.normal(0, 3, (count, 3))
    positions[:, 2] = np.maximum(positions[:, 2], 0)
    return times, positions, rng.uniform(-np.pi, np.pi, (count, 3))


def assert_sound(path):
    """Continuous at every knot, above the ground, and with the velocity of its position."""
    knots = np.union1d(path._path.x, path._attitude.x)[1:-1]
    for before, after in zip(path.pose(knots - 1e-10), path.pose(knots + 1e-10), strict=True):
        close(before, after, 1e-5)
    t, step = grid(path)[1:-1], 1e-7
    assert path._path(np.append(t, knots))[:, 2].min() > -1e-12  # not merely clipped
    (p0, _, r0), (p1, _, r1) = path.pose(t - step), path.pose(t + step)
    assert p0.numpy()[:, 2].min() >= 0
    close((p1 - p0) / (2 * step), path.velocity(t), 1e-3)
    rates = np.linalg.norm(r1 - r0, axis=(1, 2)) / np.sqrt(2) / (2 * step)
    assert rates.max() <= path.max_turn_rate + 1e-6


@given(seeds)
def test_passes_through_any_samples(seed):
    times, positions, angles = rough(seed)
    path = Trajectory(times, positions, angles)
    assert (path.start, path.end) == (times[0], times[-1])
    close(path.position(times), positions, 1e-9)
    close(path.pose(times)[2], [matrix(a) for a in angles], 1e-9)
    close([matrix(a) for a in path.orientation(times).numpy()], path.pose(times)[2], 1e-9)
    assert_sound(path)


@given(seeds)
def test_any_route_with_wobble_is_sound(seed):
    times, positions, angles = rough(seed)
    assert_sound(Trajectory(times, positions).mounted(angles[0]).with_wobble(seed=seed))
    assert_sound(Trajectory.waypoints(positions, 4))


def test_rotation_is_sionnas():
    angles = tensor([0.3, -0.8, 2.0], dtype=xp.float64)
    array = tr38901.Antenna("single", "V", "omni", 2e9, precision="double")
    generator = tr38901.ChannelCoefficientsGenerator(2e9, array, array, False, precision="double")
    expected = generator._forward_rotation_matrix(angles)
    close(Trajectory.hover([0, 0, 1], 1, orientation=angles).pose(0.5)[2], expected, 1e-14)


def test_smooth_samples_keep_a_splines_accuracy():
    times = np.arange(0, 30, 0.1) + np.random.default_rng(0).uniform(0, 0.05, 300)
    ring = Trajectory.circle([0, 0, 50], 40, 10, 31)
    path = Trajectory(times, ring.position(times))
    t = grid(path)
    close(path.position(t), ring.position(t), 1e-6)
    close(path.velocity(t), ring.velocity(t), 1e-4)
    close(path.pose(t)[2], ring.pose(t)[2], 1e-5)


def test_stops_and_gaps_do_not_ring():
    x = np.array([0, 0, 0, 10, 20, 20, 20.0])
    path = Trajectory([0, 1, 3, 3.5, 4, 7, 8], np.stack([x, 0 * x, x], axis=1))
    assert path.velocity(grid(path)).numpy().min() > -1e-12

    # At 10 m/s into a gap of 100 s which ends where it began: one cubic would go 250 m out.
    times = np.append(np.arange(11), np.arange(11) + 1010) / 10
    x = np.append(np.arange(11), np.arange(11)[::-1])
    path = Trajectory(times, np.stack([x, 0 * x, 0 * x + 5], axis=1))
    assert path.position(grid(path)).numpy()[:, 0].max() < 20.001
    close(path.velocity([0.95, 101.05])[:, 0], [10, -10], 1e-9)


@pytest.mark.parametrize(("radius", "clockwise"), [(20, False), (5000, True)])
def test_circle_is_exact_for_an_hour(radius, clockwise):
    path = Trajectory.circle([1e5, 0, 50], radius, 20, 3600, start_angle=1, clockwise=clockwise)
    t, sense = grid(path, 10007), -1 if clockwise else 1
    angle = 1 + sense * 20 / radius * t
    position, velocity, rotation = path.pose(t)
    outward = np.stack([np.cos(angle), np.sin(angle), 0 * t], axis=1)
    ahead = sense * np.cross([0, 0, 1], outward)
    close(position, [1e5, 0, 50] + radius * outward, 2e-8)
    close(velocity, 20 * ahead, 1e-6)
    close(rotation[..., 0], ahead, 1e-8)
    assert 1 <= path.max_turn_rate / (20 / radius) < 1.02


def test_line_hover_and_lap():
    path = Trajectory.line([0, 0, 10], [-43200, 57600, 10], 20)
    assert (path.start, path.duration, path.max_turn_rate) == (0, 3600, 0)
    close(path.position(3599.1), [-12 * 3599.1, 16 * 3599.1, 10], 1e-9)
    close(path.orientation(7), [np.arctan2(4, -3), 0, 0], 1e-12)
    close(Trajectory.hover([1, 2, 3], 5).pose(2)[0], [1, 2, 3], 0)
    assert Trajectory.circle([0, 0, 1], 10, 2).duration == pytest.approx(10 * np.pi)


def test_waypoints_are_met_at_no_more_than_the_speed():
    path = Trajectory.waypoints(CORNERS, 10)
    t = grid(path, 40001)
    position, velocity, rotation = (part.numpy() for part in path.pose(t))
    assert all(np.linalg.norm(position - point, axis=1).min() < 5e-3 for point in CORNERS)
    speed = np.linalg.norm(velocity, axis=1)
    assert speed.max() < 10 + 1e-9
    assert np.median(speed) == pytest.approx(10)
    close(rotation[t < 7, :, 0], [0, 1, 0], 1e-12)  # it climbs facing the first leg
    cruising = (speed > 10 - 1e-9) & (np.abs(velocity[:, 2]) < 1e-9)
    close(rotation[cruising, :, 0], velocity[cruising] / 10, 1e-6)


def test_attitude_turns_evenly_and_the_short_way():
    path = Trajectory([0, 1], [[0, 0, 1]] * 2, np.radians([[100, 0, 0], [-100, 0, 0]]))
    t = grid(path, 11)
    close(np.unwrap(path.orientation(t)[:, 0]), np.radians(100 + 160 * t), 1e-7)


def test_heading_is_held_while_hovering_and_climbing():
    t = np.arange(0, 50, 0.1)
    north = 5 * np.clip(t - 10, 0, 10)
    west = 5 * np.clip(t - 30, 0, 10)
    drift = 1e-3 * np.random.default_rng(0).normal(size=(500, 3))
    path = Trajectory(t, np.stack([-west, north, 1 + t], axis=1) + drift)
    close(path.pose(t[t < 29])[2][..., 0], [0, 1, 0], 0.2)
    close(path.pose(t[t > 31])[2][..., 0], [-1, 0, 0], 0.2)
    assert path.max_turn_rate < 10
    close(Trajectory([0, 1], [[0, 0, 0], [0, 0, 9]]).orientation(0.5), 0, 1e-15)


def test_mounting_is_in_the_body_frame():
    body, mount = [0.4, -0.3, 1.1], [2.0, 0.5, -0.7]
    path = Trajectory.hover([0, 0, 9], 1, orientation=body).mounted(mount)
    close(path.pose(0)[2], matrix(body) @ matrix(mount), 1e-14)


@pytest.mark.parametrize("tilt", [np.pi / 2, -np.pi / 2, np.pi / 2 - 1e-8])
def test_orientation_when_facing_straight_down_or_up(tilt):
    path = Trajectory.circle([0, 0, 9], 10, 5).mounted([0, tilt, 0])
    t = tensor(grid(path, 50))
    angles, (gradient,) = value_and_gradients(path.orientation, t)
    close([matrix(a) for a in angles.numpy()], path.pose(t)[2], 1e-12)
    close(path.pose(t)[2][..., 0], [0, 0, -np.sign(tilt)], 2e-8)
    assert np.isfinite(gradient.numpy()).all()


def test_wobble_has_its_size_band_and_seed():
    still = Trajectory.hover([0, 0, 20], 200)
    path = still.with_wobble(position_std=0.1, angle_std=0.03, max_frequency=2, seed=3)
    t = grid(path, 4001)
    position, _, rotation = path.pose(t)
    assert_allclose(np.std(position.numpy(), axis=0), 0.1, rtol=0.03)
    assert_allclose(Rotation.from_matrix(rotation.numpy()).as_rotvec().std(axis=0), 0.03, rtol=0.03)
    power = np.abs(np.fft.rfft(position[:, 0] * np.hanning(4001))) ** 2
    assert power[np.fft.rfftfreq(4001, 0.05) > 2.05].sum() < 1e-5 * power.sum()

    first, again, other = (still.with_wobble(seed=seed).position(t) for seed in (1, 1, 2))
    close(first, again, 0)
    assert np.std(np.asarray(first - other)) > 0.05
    close(still.position(t), [0, 0, 20], 0)
    close(
        still.mounted(DOWN).with_wobble().pose(t)[2],
        still.with_wobble().mounted(DOWN).pose(t)[2],
        1e-12,
    )


def test_wobble_may_differ_by_axis_of_the_world_and_of_the_body():
    still = Trajectory.hover([0, 0, 20], 200, orientation=[1.2, 0.3, 0])
    metres, radians = [0.3, 0.1, 0], [0.05, 0, 0.01]
    path = still.with_wobble(position_std=metres, angle_std=np.array(radians), max_frequency=2)
    position, _, rotation = (x.numpy() for x in path.pose(grid(path, 4001)))
    assert_allclose(position.std(0), metres, rtol=0.03, atol=1e-9)
    in_body = Rotation.from_matrix(still.pose(0.0)[2].numpy().T @ rotation).as_rotvec()
    assert_allclose(in_body.std(0), radians, rtol=0.1, atol=1e-5)


def test_modes_agree_and_hold_the_last_pose(mode):
    # Samples in one tight cluster need every level of the bisection.
    times = np.concatenate([[-3], np.arange(300) * 1e-5, [2, 900]])
    path = Trajectory(times, np.stack([times, np.sin(times), 2 + 0 * times], axis=1))
    t = np.stack([times, np.clip(times + 4e-6, -3, 900)])
    position, velocity, rotation, angles = mode(lambda t: (*path.pose(t), path.orientation(t)))(
        tensor(t)
    )
    assert (position.dtype, rotation.shape) == (xp.float64, (2, 303, 3, 3))
    close(position, path._path(t), 1e-11)
    close(velocity, path._path(t, 1), 1e-11)
    close(rotation, path.pose(t)[2], 1e-12)
    close(angles, path.orientation(t), 1e-12)


def test_built_inside_a_trace():
    position = in_mode("graph", lambda t: Trajectory.line([0, 0, 1], [10, 0, 1], 2).position(t))
    close(position(tensor(2.0)), [4, 0, 1], 1e-14)


def test_known_times_outside_give_the_span():
    path = Trajectory([2, 5.5], [[0, 0, 1], [7, 0, 1]])
    close(path.velocity([2 - 5e-10, 5.5 + 5e-10]), [2, 0, 0], 1e-12)
    assert path.position([]).shape == (0, 3)
    for call in (lambda: path.position([3, 5.6]), in_mode("graph", lambda: path.pose(1))):
        with pytest.raises(ValueError, match=r"spans 2 s to 5\.5 s"):
            call()


UP = [0, 0, 1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Trajectory([0], [UP]), "times must have shape"),
        (lambda: Trajectory([0, 1, 1], [UP] * 3), r"times\[2\]"),
        (lambda: Trajectory([0, 1], [UP] * 3), r"positions must have shape \[2, 3\]"),
        (lambda: Trajectory([0, 1], [UP, [0, 0, -1]]), "negative height"),
        (lambda: Trajectory([0, 1], [UP] * 2, [0, np.nan, 0]), "orientations must be finite"),
        (lambda: Trajectory.line(UP, UP, 1), "use hover"),
        (lambda: Trajectory.line(UP, [1, 1, 1], 0), "speed"),
        (lambda: Trajectory.hover(UP, 0), "duration"),
        (lambda: Trajectory.circle(UP, 1, 30, 1e7), "limit"),
        (lambda: Trajectory.waypoints([UP, UP], 1), r"points\[1\] repeats"),
        (lambda: Trajectory.hover(UP, 1).with_wobble(angle_std=2), "angle_std"),
        (lambda: Trajectory.hover(UP, 1).with_wobble(angle_std=[0, 0, 2]), "from 0 to 0.5"),
        (lambda: Trajectory.hover(UP, 1).with_wobble(position_std=[1, 1]), "each of x, y and z"),
        (lambda: Trajectory.hover(UP, 1).position(np.nan), "t must be finite"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
