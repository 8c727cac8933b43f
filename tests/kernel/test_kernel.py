"""Coefficients against a plain sum over the same rays, and against Sionna's line of sight."""

import numpy as np
import pytest
from framework import first_is_quick, slow_to_trace, tensor, value_and_gradients
from reference import reference_call
from sionna.phy import config
from sionna.phy.channel.tr38901 import ChannelCoefficientsGenerator, Topology
from tools import EVERY_MODEL, MODELS, SKEW, C, gap, omni, panels

from sionna_uav import TESR, NonStationary, TwoCylinder
from sionna_uav.backend import Complex, complexes, entry, loops, xp
from sionna_uav.core.numerics import phasor
from sionna_uav.kernel.interpolation import steady_nodes

pytestmark = [pytest.mark.traced, pytest.mark.filterwarnings("ignore:delays have drifted")]

FAR = {**SKEW, "uav_loc": [9000.0, -4300.0, 300.0]}
FAST = {**SKEW, "uav_velocities": [-200.0, 90.0, 5.0], "ground_velocities": [30.0, 10.0, 0.0]}
TOLERANCE = {"single": 1e-4, "double": 1e-7}


def check(model, arrays, samples, rate, run=lambda f: f, tolerance=None):
    config.seed = 5
    a, _ = run(lambda: model(2, samples, rate))()
    picked = np.unique(np.linspace(0, samples - 1, 23).astype(int))
    drifts = isinstance(model, NonStationary)
    expected = reference_call(model, *arrays, 5, picked / rate, drifts)
    # ElevationAwareChannel's later paths are another model's, and have no rays.
    ours = a.numpy()[0, 0, :, 0, :, : expected.shape[2]][..., picked]
    assert gap(ours, expected) < (tolerance or TOLERANCE[model.precision])


@pytest.mark.parametrize("precision", first_is_quick(["single", "double"]))
@pytest.mark.parametrize("kind", first_is_quick(EVERY_MODEL))
@pytest.mark.filterwarnings("ignore:.*outside its range")
def test_plain_sum_at_28_ghz(kind, precision):
    arrays = panels(28e9, precision)
    model = kind(28e9, *arrays, precision=precision)
    for topology, samples, rate in [
        (SKEW, 14, 14e3),
        (FAR, 14, 14e3),
        (FAST, 14, 14e3),
        (FAST, 1000, 7.68e6),
        (FAR, 200, 10.0),
    ]:
        model.set_topology(**topology)
        check(model, arrays, samples, rate)


@pytest.mark.parametrize("kind", first_is_quick(MODELS))
def test_plain_sum_in_every_mode(kind, mode):
    arrays = panels()[0], omni(2, 2)
    model = kind(2e9, *arrays)
    model.set_topology(**SKEW)
    check(model, arrays, 14, 14e3, mode)


@pytest.mark.parametrize(
    ("kind", "arrays", "options", "samples", "rate"),
    [
        (TESR, (None, None), {"ray_sampling": "mev"}, 40_000, 1e3),
        (TESR, (None, panels()[1]), {"num_rays": 1}, 1, 1.0),
        (TwoCylinder, (panels()[0], [[0, 0, 0], [0.9, -0.4, 0.3]]), {}, 70, 1e3),
        (NonStationary, ([[0.1, 0, 0]], None), {"ray_sampling": "mev"}, 5000, 1e4),
    ],
)
@pytest.mark.filterwarnings("ignore:.*was built for")
def test_plain_sum_with_plain_and_wide_arrays(kind, arrays, options, samples, rate):
    model = kind(28e9, *arrays, **options)
    model.set_topology(**SKEW)
    check(model, arrays, samples, rate)


@slow_to_trace
def test_interpolation_holds_for_every_link_of_a_batch():
    """Quick births and deaths, inside the stretches too. A sample at a time is not interpolated."""
    model = NonStationary(3.5e9, *panels(3.5e9), correlation_distance=0.3, transition_length=0.5)
    model.set_topology(**SKEW)
    config.seed = 2
    interpolated, _ = model(64, 57, 28e3)
    config.seed = 2
    exact, _ = model(64, 9, 28e3 / 7 / 8)
    config.seed = 2
    sampled, _ = model(64, 4, 28e3 / 17)
    assert gap(interpolated[..., ::17], sampled) < 1e-4
    assert gap(interpolated[..., ::56], exact[..., :2]) < 1e-4


@pytest.mark.parametrize("direction", ["air-to-ground", "ground-to-air"])
def test_line_of_sight_is_sionnas(direction):
    uav_array, ground_array = panels(precision="double")
    # Sionna's wavefronts are plane, which they are here too at 250 km.
    far = np.array(SKEW["uav_loc"]) * 1000
    model = TESR(2e9, uav_array, ground_array, direction, k_factor_db=np.inf, precision="double")
    uplink = direction == "air-to-ground"
    # Sionna's Doppler shift is right for a moving receiver.
    rx, tx = ("ground", "uav") if uplink else ("uav", "ground")
    topology = {**SKEW, "uav_loc": far, f"{tx}_velocities": None}
    model.set_topology(**topology)
    a, _ = model(1, 5, 1e3)

    def cell(value, *shape):
        return xp.reshape(tensor(value, dtype=xp.float64), shape or (1, 1, 1))

    way = np.subtract(topology[f"{rx}_loc"], topology[f"{tx}_loc"])
    distance = np.linalg.norm(way)
    theirs = Topology(
        velocities=cell(topology[f"{rx}_velocities"], 1, 1, 3),
        moving_end="rx",
        los_aoa=cell(np.arctan2(-way[1], -way[0])),
        los_aod=cell(np.arctan2(way[1], way[0])),
        los_zoa=cell(np.arccos(-way[2] / distance)),
        los_zod=cell(np.arccos(way[2] / distance)),
        los=xp.ones([1, 1, 1], dtype=xp.bool),
        distance_3d=cell(0.0),
        tx_orientations=cell(topology[f"{tx}_orientations"], 1, 1, 3),
        rx_orientations=cell(topology[f"{rx}_orientations"], 1, 1, 3),
    )
    arrays = (uav_array, ground_array) if uplink else (ground_array, uav_array)
    generator = ChannelCoefficientsGenerator(2e9, *arrays, False, precision="double")
    expected = generator._step_11_los(theirs, cell(np.arange(5) / 1e3, 5)).numpy()[0, 0, 0, 0]
    expected = expected * np.exp(-2j * np.pi * distance * 2e9 / C)
    assert gap(a[0, 0, :, 0, :, 0], expected) < 1e-5
    assert not a.numpy()[..., 1:, :].any()


def test_overhead_is_the_limit_of_nearly_overhead():
    model = TESR(2e9, *panels(precision="double"), k_factor_db=np.inf, precision="double")
    results = []
    for east, north in [(0, 0), (1e-5, 0), (0, -1e-5)]:
        model.set_topology(**{**SKEW, "uav_loc": [east, north, 80], "ground_loc": [0, 0, 5]})
        results.append(model(1, 1, 1.0)[0][..., 0, :])
    assert gap(results[1], results[0]) < 1e-4
    assert gap(results[2], results[0]) < 1e-4


def test_phasor_of_many_cycles(mode):
    cycles = np.linspace(-3, 3, 20001) + 1e7
    result = mode(lambda x: phasor(x, xp.float32).tensor())(tensor(cycles))
    assert gap(result, np.exp(2j * np.pi * (cycles - 1e7))) < 1e-6


def test_atan2(mode):
    angles = np.linspace(-3.14159, 3.14159, 20001)
    y, x = (tensor(0.3 * f(angles), dtype=xp.float32) for f in (np.sin, np.cos))
    assert np.abs(mode(complexes.atan2)(y, x).numpy() - angles).max() < 1e-6


def test_skipping_empty_rows_changes_nothing(mode):
    def of_rows(rows, values):
        picked = xp.take(values, rows)
        return Complex.of(picked, picked * picked)

    @mode
    @entry
    def function(values, amplitude):
        def total(values):
            found = loops.where_active(of_rows, values, amplitude, [2, 3])
            return xp.stack([found.re, found.im])

        return value_and_gradients(total, values)

    rng = np.random.default_rng(0)
    values = rng.normal(size=(7, 1, 2, 3))
    for count in range(8):
        amplitude = rng.normal(size=(7, 1, 1, 3)) * (rng.permutation(7) < count).reshape(7, 1, 1, 1)
        total, (gradient,) = function(tensor(values), tensor(amplitude))
        np.testing.assert_allclose(total, [values * amplitude, values**2 * amplitude])
        np.testing.assert_allclose(gradient, (1 + 2 * values) * amplitude)


def test_a_short_call_is_resampled_only_while_that_is_accurate(mode):
    """Beyond the top speed, the same function computes every sample."""
    arrays = None, omni(1, 2)
    model = TESR(2e9, *arrays, num_rays=3, k_factor_db=0)
    assert len(steady_nodes(4096, 1 / 7.68e6, C / 2e9, xp.float32).samples) == 9
    call = mode(lambda: model(2, 4096, 7.68e6))
    for speed in (0, 99.99, 3000):
        model.set_topology([900, 0, 20], [0, 0, 10], uav_velocities=[-speed, 0, 0])
        check(model, arrays, 4096, 7.68e6, lambda _: call, 1e-5)
