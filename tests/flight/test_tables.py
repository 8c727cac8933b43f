"""What a flight tabulates: how much, how often, and its runs of one state."""

import tracemalloc

import numpy as np
import pytest
from framework import to_numpy, torch_only
from tools import assert_mean, gap

import sionna_uav as su
from sionna_uav.flight.course import Course
from sionna_uav.large_scale.city import law as city_law

pytestmark = pytest.mark.filterwarnings("ignore:.*outside its range")
MAST = [0, 0, 25]


def sectors(duration):
    return [su.Trajectory.hover(MAST, duration, orientation=[x, 0, 0]) for x in (0, 2, 4)]


@pytest.mark.parametrize(
    ("model", "batch_size", "metres"),
    [
        (lambda: su.TESR(), 1000, 1e4),
        (lambda: su.SiteChannel(), 10_000, 1e4),  # It has no Doppler table.
        (lambda: su.SiteChannel(), 2_000_000, 1.0),  # Its fields alone are too large.
    ],
)
def test_a_flight_that_is_too_large_is_refused_before_any_table(
    model, batch_size, metres, monkeypatch
):
    monkeypatch.delattr(Course, "_odometer")
    with pytest.raises(ValueError, match="GiB of tables"):
        model().fly(su.Trajectory.line([9, 0, 50], [9 + metres, 0, 50], 20), MAST, batch_size)


def test_a_hovers_memory_does_not_grow_with_its_duration():
    model, peaks = su.TESR(num_rays=1), []
    masts = np.c_[np.arange(20), np.zeros(20), np.full(20, 25)]
    for duration in (1, 1, 3600):
        uavs = [su.Trajectory.hover([100, y, 50], duration) for y in range(10)]
        tracemalloc.start()
        model.fly(uavs, masts)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def test_a_city_is_walked_once_for_a_masts_sectors(monkeypatch):
    walked, walk = [], city_law.least_clearance
    monkeypatch.setattr(
        city_law, "least_clearance", lambda *x: walked.append(x[1].shape[0]) or walk(*x)
    )
    model = su.TESR(num_rays=1, large_scale=su.City.random(size=300, law=su.TR36777()))
    route = su.Trajectory.line([-50, 60, 60], [50, 60, 60], 10)
    model.fly(route, sectors(10), batch_size=2)
    assert sum(walked) in (101, 102)


def test_sectors_that_share_their_tables_keep_their_own_channels():
    array = [[0, 0, 0], [0, 0.07, 0]]
    model = su.TESR(
        2e9, None, array, num_rays=3, large_scale=su.TR36777(), spatial_consistency=True
    )
    route = su.Trajectory.line([300, 0, 30], [300, 40, 30], 10)
    together = to_numpy(model.fly(route, [[900, 0, 25], *sectors(4)], 2, seed=1).cir([0.5, 3.3])[0])
    for number, sector in enumerate(sectors(4), 1):
        alone = model.fly(route, sector, 2, seed=1).cir([0.5, 3.3])[0]
        assert gap(together[:, number : number + 1], alone) < 1e-6


@pytest.mark.parametrize("consistency", [False, "both"])
def test_the_state_comes_in_runs_of_the_coherence_distance(consistency):
    law, route = su.TR36777(), su.Trajectory.circle([0, 0, 30], 900, 1, duration=3000)
    chance = float(law.los_probability([900, 0, 30], MAST))

    def states(**options):
        model = su.TwoRay(num_rays=1, large_scale=law, spatial_consistency=consistency, **options)
        flight = model.fly(route, MAST, 12, seed=1)
        los = to_numpy(flight.links(np.arange(0.0, 3000, 2)).los)[:, 0, 0]
        return los, np.hstack([2 * np.diff(np.flatnonzero(np.diff(x))) for x in los])

    los, runs = states(los_coherence_distance=100)
    assert_mean(los.mean(1), chance)
    assert np.mean(runs < 10) < 0.05 and 70 < np.median(runs) < 150
    assert np.mean(states()[1] < 10) > 0.3


@pytest.mark.parametrize("options", [{}, {"large_scale": su.TR36777(), "los": True}])
def test_a_coherence_distance_needs_a_random_state(options):
    with pytest.raises(ValueError, match="los_coherence_distance shapes a random LoS state"):
        su.TESR(los_coherence_distance=50, **options)


@torch_only
@pytest.mark.parametrize(("step", "samples", "rate"), [(None, 3, 14e3), (0.01, 150, 1e6)])
def test_slots_that_were_computed_ahead_are_never_stale(step, samples, rate):
    law, route = su.ElevationAware(), su.Trajectory.line([90, 0, 40], [93, 0, 40], 9)
    flight = su.TESR(large_scale=law, num_rays=2).fly(route, MAST, seed=1, step=step)
    changes = {
        12: lambda: flight.seek(0.1),
        15: lambda: setattr(law, "path_loss_exponent", 3.0),
        18: flight.double,
    }
    for slot in range(22):
        changes.get(slot, lambda: None)()
        expected = flight.cir(flight.time + np.arange(samples) / rate)
        a, tau = flight(None, samples, rate)
        assert a.dtype == expected[0].dtype and gap(a, expected[0]) < 1e-4
        assert gap(tau, expected[1][..., 0]) < 1e-6
        a.numpy()[:] = 0
