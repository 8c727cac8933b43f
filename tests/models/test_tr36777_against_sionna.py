"""Alternatives 2 and 3, and UMi-AV's Alternative 1, against Sionna's generator of TR 38.901 7.5."""

import functools
import warnings

import numpy as np
import pytest
import sionnas_uavs
from framework import slow_to_trace, tensor, to_numpy
from numpy.testing import assert_allclose
from sionna.phy import config
from sionna.phy.channel.tr38901 import AntennaArray
from sionnas_uavs import ASA, ASD, DS, ZSA, ZSD, K
from tools import assert_mean, omni

from sionna_uav import TR36777Channel
from sionna_uav.models import tr36777_parameters
from sionna_uav.models.tr38901 import lsp, tables

CARRIER = 3.5e9
# Steep enough that many zenith angles pass the vertical, and near enough for a ZOD offset.
UAV, VELOCITY = [60.0, -45, 80], [-25.0, 10, 8]
MASTS = {"UMa-AV": 25.0, "RMa-AV": 35.0, "UMi-AV": 10.0}
KINDS = [("UMa-AV", 3), ("RMa-AV", 3), ("UMi-AV", 3), ("UMa-AV", 2), ("RMa-AV", 2), ("UMi-AV", 1)]


def cases(*quick, alternatives=(1, 2, 3)):
    every = [(*kind, los) for kind in KINDS if kind[1] in alternatives for los in (True, False)]
    return [x if x in quick else pytest.param(*x, marks=pytest.mark.slow) for x in every]


def both(environment, alternative, los, count, user_array=None, station_array=None):
    """Sionna's model of so many links and ours. The user moves: in reverse UMa, the mast."""
    arrays = [x or omni(1, 1, CARRIER) for x in (user_array, station_array)]
    mast, reverse = [0.0, 0, MASTS[environment]], alternative == 1
    order = -1 if reverse else 1
    scenario = sionnas_uavs.scenario(environment, alternative, los, CARRIER, *arrays)
    ends = (np.tile(x, (count, 1)) for x in (*[UAV, mast][::order], VELOCITY))
    ours = TR36777Channel(
        CARRIER,
        *arrays[::order],
        "uplink" if reverse else "downlink",
        environment=environment,
        alternative=alternative,
        los=los,
        enable_pathloss=False,
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*Alternative 2")
        ours.set_topology(UAV, mast, **{f"{'ground' if reverse else 'uav'}_velocities": VELOCITY})
    return sionnas_uavs.channel(scenario, los, *ends), ours


def spread(values, powers):
    powers = powers.astype(float) / powers.sum(1, keepdims=True, dtype=float)
    return np.sqrt(np.sum(powers * (values - np.sum(powers * values, 1)[:, None]) ** 2, 1))


def angle_spread(angles, powers):
    """About the circular mean."""
    mean = np.angle(np.sum(powers * np.exp(1j * angles), 1, keepdims=True))
    return spread((angles - mean + np.pi) % (2 * np.pi) - np.pi, powers)


def gap(first, second):
    """The largest difference between two distributions, where values within 0.1% count as equal.

    Alternative 2 often leaves only the rays' own spread, on which rounding must not decide.
    """
    return max(
        np.max(np.arange(1, len(x) + 1) / len(x) - np.searchsorted(y, 1.001 * x, "right") / len(y))
        for x, y in (map(np.sort, pair) for pair in ((first, second), (second, first)))
    )


@functools.cache
def large_scale_samples(environment, alternative, los, count=4000):
    """Sionna's and ours: each link's shadowing gain in dB, and its DS, ASD, ASA, ZSD and ZSA."""
    config.seed = 1
    theirs, ours = both(environment, alternative, los, count)

    def delay_spread(a, tau):
        return spread(to_numpy(tau)[:, 0, 0], np.abs(to_numpy(a)[:, 0, 0, 0, 0, :, 0]) ** 2)

    powers, *angles = sionnas_uavs.rays(theirs, los)
    expected = [10 * np.log10(to_numpy(theirs._lsp.sf).ravel()), delay_spread(*theirs(1, 1.0))]
    expected += [angle_spread(x, powers) for x in angles]

    a, tau, links = ours.draw(count, 1, 1.0, seed=1)
    rays = (to_numpy(x)[:, 0, 0] for x in ours.rays(count, seed=1))
    gain, *_, uav_azimuth, uav_elevation, ground_azimuth, ground_elevation = rays
    order = -1 if alternative == 1 else 1
    angles = *(ground_azimuth, uav_azimuth)[::order], *(ground_elevation, uav_elevation)[::order]
    found = [-to_numpy(links.shadow_fading_db).ravel(), delay_spread(a, tau)]
    found += [angle_spread(x, np.abs(gain) ** 2) for x in angles]
    return np.array(expected), np.array(found)


def spread_gaps(*case):
    return [gap(*pair) for pair in zip(*large_scale_samples(*case), strict=True)][1:]


def correlations(a):
    """Between neighbours in time, and in the rows and the columns of each 2 × 2 array."""
    a = a / np.sqrt(np.mean(np.sum(np.abs(a) ** 2, 3, keepdims=True), (1, 2, 4), keepdims=True))
    a = a.reshape(len(a), 2, 2, 2, 2, *a.shape[-2:])
    return [
        np.mean(np.sum(a.take([1], axis) * a.take([0], axis).conj(), -2))
        for axis in (1, 2, 3, 4, 6)
    ]


def correlation_gaps(environment, alternative, los, count=3000):
    """In time and across both arrays: of all paths, and of those after the direct ray's."""
    user = AntennaArray(2, 2, "single", "V", "omni", CARRIER, 0.7, 0.4)
    station = AntennaArray(2, 2, "single", "V", "omni", CARRIER, 3.0, 0.8)
    theirs, ours = both(environment, alternative, los, count, user, station)
    found = []
    for a, tau in (theirs(2, 500.0), ours(count + 1000, 2, 500.0)):
        a, later = to_numpy(a)[:, 0, :, 0], to_numpy(tau)[:, 0, 0] > 0
        found.append([correlations(x) for x in (a, a * later[:, None, None, :, None])])
    return np.abs(np.subtract(*found)).max(1)


@pytest.mark.parametrize(("environment", "alternative", "los"), cases(("UMa-AV", 3, True)))
def test_the_spreads_have_sionnas_distributions(environment, alternative, los):
    # Two samples of 4,000 from one distribution are 0.044 apart once in a thousand times.
    assert max(spread_gaps(environment, alternative, los)) < 0.05


@pytest.mark.parametrize(
    ("environment", "alternative", "los"), cases(("UMa-AV", 3, True), alternatives=(1, 3))
)
def test_shadowing_and_the_spreads_go_together_as_in_sionna(environment, alternative, los):
    expected, found = (
        np.corrcoef([gain_db, *np.log(spreads)])
        for gain_db, *spreads in large_scale_samples(environment, alternative, los)
    )
    # The difference of two has a standard error of at most 0.022.
    assert_allclose(found, expected, atol=0.08)
    assert found[0, 1] < -0.25  # A deep shadow has a long delay spread, in every table.


@pytest.mark.parametrize(
    ("environment", "los"), [("RMa-AV", True), pytest.param("UMa-AV", False, marks=slow_to_trace)]
)
def test_each_ray_has_its_own_xpr_as_in_sionna(environment, los):
    dual, count = AntennaArray(1, 1, "dual", "VH", "omni", CARRIER), 1000
    theirs, ours = both(environment, 3, los, count, dual, dual)
    shares = []
    for a, tau in (theirs(1, 1.0), ours(count, 1, 1.0)):
        powers, later = np.abs(to_numpy(a)[:, 0, :, 0, :, :, 0]) ** 2, to_numpy(tau)[:, 0, 0] > 0
        sums = np.stack([powers.sum(-1), np.einsum("busp,bp->bus", powers, later)], 1)
        shares.append(sums / sums.sum((2, 3), keepdims=True))
    # With the mean XPR on every ray, the crossed shares would be a fifth to a third smaller.
    assert_mean(shares[1] - shares[0], 0)


@slow_to_trace
@pytest.mark.parametrize(("environment", "alternative", "los"), cases(("RMa-AV", 3, False)))
def test_the_correlations_are_sionnas(environment, alternative, los):
    # The difference of each has a standard error of at most 0.016.
    assert max(correlation_gaps(environment, alternative, los)) < 0.05


@slow_to_trace
@pytest.mark.parametrize("los", [True, False])
@pytest.mark.parametrize("carrier", [0.9e9, 28e9])
@pytest.mark.parametrize(("environment", "alternative"), KINDS[:5])
def test_the_tables_are_sionnas(environment, alternative, carrier, los):
    users = np.array([[8.0, 0, 23], [40, 0, 30], [20, 0, 300], [300, 0, 60], [3000, 0, 120]])
    stations = np.tile([0, 0, MASTS[environment]], (len(users), 1))
    array = omni(1, 1, carrier)
    theirs = sionnas_uavs.scenario(environment, alternative, los, carrier, array, array)
    sionnas_uavs.channel(theirs, los, users, stations, 0 * users)
    ours = getattr(tr36777_parameters, f"alternative_{alternative}")(environment, carrier)
    column = ours.los if los else ours.nlos
    geometry = tables.Geometry(*map(tensor, (users[:, 0], stations[:, 2], users[:, 2])))

    def check(entry, expected):
        found = to_numpy(tables.evaluate(entry, geometry))
        assert_allclose(found + 0 * users[:, 0], to_numpy(expected)[:, 0, 0], rtol=1e-5, atol=1e-5)

    normals = {DS: column.lg_ds, ASD: column.lg_asd, ASA: column.lg_asa, K: column.k_db}
    for index, normal in (normals | {ZSD: column.lg_zsd, ZSA: column.lg_zsa}).items():
        if normal is not None:
            check(normal.mean, theirs.lsp_log_mean[..., index] * (10 if index == K else 1))
            check(normal.std, theirs.lsp_log_std[..., index] * (10 if index == K else 1))
    check(column.zod_offset, theirs.zod_offset)
    named = {
        "numClusters": column.num_clusters,
        "rTau": column.delay_scaling,
        "zeta": tables.CLUSTER_SHADOWING_DB,
        "muXPR": column.xpr_db.mean,
        "sigmaXPR": column.xpr_db.std,
        "cDS": column.c_ds * 1e9,
        "cASD": column.c_asd,
        "cASA": column.c_asa,
        "cZSA": column.c_zsa,
        "CPhiNLoS": tables.AZIMUTH_SCALING[column.num_clusters],
        "CThetaNLoS": tables.ZENITH_SCALING[column.num_clusters],
    }
    if los:
        for name, metres in zip(lsp.ORDER[1:], ours.correlation_distances, strict=True):
            named[f"corrDist{name}"] = metres
    for name, value in named.items():
        check(value, theirs.get_param(name))
    listed, matrix = theirs._params_los if los else theirs._params_nlos, np.eye(7)
    for name in filter(lambda x: "vs" in x, listed):
        i, j = map(lsp.ORDER.index, name.removeprefix("corr").split("vs"))
        matrix[i, j] = matrix[j, i] = to_numpy(listed[name])
    assert_allclose(lsp.correlation_matrix(column), matrix, atol=1e-6)
