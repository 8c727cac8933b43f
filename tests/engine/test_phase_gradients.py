"""Without the carrier phase, the gradient of a MIMO rate points where its mean rises."""

import numpy as np
import pytest
from framework import first_is_quick, tensor, to_numpy, value_and_gradients
from tools import EVERY_MODEL, SKEW, gap, omni

import sionna_uav as su
from sionna_uav.extend import xp

pytestmark = pytest.mark.filterwarnings("ignore:.*outside its range")
PLACE, STATION = np.array([120.0, -70, 60]), [0, 0, 10]


def rate(model, place, batch_size, seed):
    """The mean of log₂ det(I + SNR·HHᴴ), for the 2 × 2 sum of the paths."""
    model.set_topology(place, STATION)
    h = xp.sum(model.draw(batch_size, 1, 1.0, seed=seed).a, (1, 3, 5, 6)) * 3e5
    determinant = h[:, 0, 0] * h[:, 1, 1] - h[:, 0, 1] * h[:, 1, 0]
    squares = [xp.real(x * xp.conj(x)) for x in (h, determinant)]
    return xp.mean(xp.log2(1 + xp.sum(squares[0], (1, 2)) + squares[1]))


def made(how, **options):
    arrays = omni(1, 2, precision="double"), omni(1, 2, precision="double")
    shared = {"large_scale": su.FreeSpace(), "angles": "around", "precision": "double"}
    model = su.TESR(
        2e9, *arrays, num_rays=6, spatial_consistency=how == "consistent", **shared, **options
    )
    return model.frozen(1) if how == "frozen" else model


@pytest.mark.parametrize("how", first_is_quick(["independent", "consistent", "frozen"]))
def test_a_small_batch_finds_the_slope_of_the_mean(how):
    model, steps = made(how, phase_gradients=False), 15 * np.eye(3)
    ahead, behind = ([float(rate(model, PLACE + x, 12_000, 0)) for x in s] for s in (steps, -steps))
    slope = np.subtract(ahead, behind) / 30

    def errors(model):
        functions = (lambda x, seed=seed: rate(model, x, 64, seed) for seed in (1, 2, 3))
        found = [to_numpy(value_and_gradients(f, tensor(PLACE))[1][0]) for f in functions]
        return np.linalg.norm(found - slope, axis=1) / np.linalg.norm(slope)

    assert errors(model).max() < 0.2 and errors(made(how)).min() > 5


@pytest.mark.parametrize("kind", first_is_quick(EVERY_MODEL))
def test_the_channel_and_the_gradient_of_its_doppler_shift_stay(kind):
    found = []
    for phase_gradients in (True, False):
        model = kind(2e9, phase_gradients=phase_gradients, spatial_consistency=True, k_factor_db=20)

        def last(velocity, model=model):
            model.set_topology(**SKEW | {"uav_velocities": velocity})
            return xp.real(model.draw(2, 3, 1e4, seed=1).a[..., -1])

        value, (slope,) = value_and_gradients(last, tensor(SKEW["uav_velocities"]))
        found.append((value, slope))
    assert gap(found[1][0], found[0][0]) < 1e-6 and gap(found[1][1], found[0][1]) < 1e-4
