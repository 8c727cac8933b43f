"""Every model in every use. Each cell of the manual's table holds four contracts, or refuses.

The contracts are the mean power, a call's distribution, repeatability, and independence of seeds.
"""

import warnings
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
import pytest
from framework import slow_to_trace, to_numpy
from scipy.stats import ks_2samp
from sionna.phy import config
from sites import images
from tools import assert_mean

import sionna_uav as su
from sionna_uav import dataset, theory

UAV, STATION, VELOCITY = np.array([190.0, 60, 60]), np.array([0.0, 0, 20]), np.array([-12.0, 9, 0])
SIZE, LAG = 400, 4e-3
LAW = {"large_scale": su.AlHourani(shadow_std_db=(2, 4)), "k_factor_db": 3}
SITE = images.site(images.grid(UAV - 16, UAV + 16, 8), 8, station=STATION)

MODELS = {
    "`TESR`": lambda **x: su.TESR(num_rays=8, **LAW, **x),
    "`NonStationary`": lambda **x: su.NonStationary(num_rays=8, max_clusters=5, **LAW, **x),
    "`TwoCylinder`": lambda **x: su.TwoCylinder(num_rays=8, **LAW, **x),
    "`ElevationAwareChannel`": lambda **x: su.ElevationAwareChannel(**LAW, **x),
    "`TR36777Channel`, Alternative 1": lambda **x: su.TR36777Channel(**LAW, **x),
    "`TR36777Channel`, Alternative 2": lambda **x: su.TR36777Channel(alternative=2, **LAW, **x),
    "`TR36777Channel`, Alternative 3": lambda **x: su.TR36777Channel(alternative=3, **LAW, **x),
    "`TR36777Channel`, Alternative 1 in UMi-AV": lambda **x: su.TR36777Channel(
        environment="UMi-AV", **LAW, **x
    ),
    "`SiteChannel`": lambda **x: su.SiteChannel(site="rooftop", **LAW, **x),
    "`TracedChannel`": lambda **x: su.TracedChannel(images.CARRIER, site=SITE, num_rays=4, **x),
    "`TwoRay`": lambda **x: su.TwoRay(num_rays=8, **LAW, **x),
}


class Sample(NamedTuple):
    """Independent links: their paths' coefficients now and after ``LAG``, and their labels."""

    a: np.ndarray
    gain_db: np.ndarray
    los: np.ndarray

    @classmethod
    def of(cls, a, links):
        loss, shadow, _, los = (to_numpy(x).reshape(SIZE, -1)[:, 0] for x in links)
        return cls(to_numpy(a).reshape(SIZE, -1, 2), -(loss + shadow), los)

    @property
    def fading(self):
        return self.a / 10 ** (self.gain_db[:, None, None] / 20)

    @property
    def power(self):
        return np.sum(np.abs(self.fading[..., 0]) ** 2, 1)

    def features(self):
        """What is compared with a call's: the gain, the power, the envelope, and the ageing."""
        now, later = self.fading.sum(1).T
        return self.gain_db, self.power.round(4), np.abs(now), np.abs(later - now)


def placed(make, seed, **options):
    config.seed = seed
    model = make(**options)
    model.set_topology(UAV, STATION, uav_velocities=VELOCITY)
    return model


def drawn(model):
    a, _, links = model.draw(SIZE, 2, 1 / LAG)
    return Sample.of(a, links)


def flown(make, seed, batch_size=SIZE):
    route = su.Trajectory.line(UAV - VELOCITY, UAV + VELOCITY, np.linalg.norm(VELOCITY))
    return make().fly(route, STATION, batch_size, seed)


def in_a_flight(make, seed, _):
    flight = flown(make, seed)
    return Sample.of(flight.cir([1, 1 + LAG])[0], flight.links(1.0))


def from_listed_rays(make, seed, _):
    model = placed(make, seed, always_generate_lsp=False)
    rays, links = model.rays(SIZE), model.draw(SIZE, 1, 1.0).links
    gain, path, shift = (to_numpy(x)[:, 0, 0] for x in (rays.gain, rays.path, rays.doppler))
    each = gain[..., None] * np.exp(2j * np.pi * shift[..., None] * [0, LAG])
    return Sample.of(np.eye(model.num_paths)[path[0]].T @ each, links)


def in_a_data_set(make, seed, folder):
    # A held drop is the hard case: files of it were once near copies of each other.
    path, model = folder / "set.h5", placed(make, 0, always_generate_lsp=False)
    dataset.write(path, model, SIZE, 2, 1 / LAG, seed=seed, batch_size=SIZE // 2, overwrite=True)
    with h5py.File(path) as file:
        names = "a", "path_loss_db", "shadow_fading_db", "k_factor_db", "los"
        a, *links = (file[name][:] for name in names)
    assert len(np.unique(links[1])) > 0.9 * SIZE or isinstance(model, su.TracedChannel)
    return Sample.of(a, links)


def in_calls(**options):
    return lambda make, seed, _: drawn(placed(make, seed, **options))


USES = {
    "Call": in_calls(),
    "Held drop": in_calls(always_generate_lsp=False),
    "Consistent": in_calls(spatial_consistency=True),
    '`"both"`': in_calls(spatial_consistency="both"),
    "Frozen": lambda make, seed, _: drawn(placed(make, 0).frozen(seed)),
    "Flight": in_a_flight,
    "Listed rays": from_listed_rays,
    "Data set": in_a_data_set,
}


def table():
    """The manual's cells, by model and use."""
    text = (Path(__file__).parents[2] / "docs" / "uses.md").read_text(encoding="utf-8")
    rows = [
        [x.strip() for x in row.split("|")[1:-1]] for row in text.splitlines() if row[:1] == "|"
    ]
    head, _, *body = rows[: 2 + len(MODELS)]
    return {(row[0], use): x for row in body for use, x in zip(head[1:], row[1:], strict=True)}


def test_the_table_has_every_model_and_use():
    assert set(table()) == {(model, use) for model in MODELS for use in (*USES, "Theory")}
    kinds = [x for x in su.__all__ if hasattr(getattr(su, x), "draw")]
    assert {model.split("`")[1] for model in MODELS} == set(kinds)


def cells():
    quick = "`TESR`", "`SiteChannel`"
    for (model, use), cell in table().items():
        marks = () if model in quick or cell == "no" else slow_to_trace
        yield pytest.param(model, use, cell, marks=marks, id=f"{model}-{use}".replace("`", ""))


@pytest.mark.parametrize(("model", "use", "cell"), list(cells()))
def test_a_cell_holds_its_contracts_or_refuses_by_name(model, use, cell, tmp_path):
    warnings.simplefilter("ignore")
    make, check = MODELS[model], check_theory if use == "Theory" else check_contracts
    if cell != "no":
        return check(make, use, cell, tmp_path)
    with pytest.raises((TypeError, ValueError), match=model.split("`")[1]):
        check(make, use, cell, tmp_path)


def check_contracts(make, use, cell, folder):
    first, again, other = (USES[use](make, seed, folder) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first.a, again.a)
    if isinstance(make(), su.TracedChannel):
        return check_without_random_numbers(first, other)

    # TwoRay's reflection comes on top of a power of 1.
    paths = [0, 2] if isinstance(make(), su.TwoRay) else slice(None)
    assert_mean(first._replace(a=first.a[:, paths]).power, 1)

    call = drawn(placed(make, 3))
    assert 0.1 < call.los.mean() < 0.9
    for ours, theirs in zip(first.features(), call.features(), strict=True):
        assert ks_2samp(ours, theirs).pvalue > 1e-4

    scatter = [x.fading[..., 0].sum(1) - x.fading[..., 0].sum(1).mean() for x in (first, other)]
    assert_mean(scatter[0] * scatter[1].conj(), 0)
    assert abs(np.corrcoef(first.gain_db, other.gain_db)[0, 1]) < 4.5 / np.sqrt(SIZE)


def check_without_random_numbers(first, other):
    """Every use and every seed gives the one channel of that position, with the reported power."""
    np.testing.assert_array_equal(first.a, other.a)
    np.testing.assert_allclose(first.power, 1, rtol=1e-5)
    true = images.rays(np.array([UAV, UAV + VELOCITY * LAG]), STATION)[3][..., 0, 0].T
    np.testing.assert_allclose(first.a, np.broadcast_to(true, first.a.shape), rtol=2e-3)
    assert first.los.all()


def check_theory(make, use, cell, folder):
    """Theory describes the drop that is held: its state, its K-factor and its clusters."""
    if cell == "no":
        theory.power_delay_profile(placed(make, 5, always_generate_lsp=False))
        return
    held = placed(make, 5, always_generate_lsp=False, k_factor_std_db=5)
    _, tau, links = held.draw(6, 1, 1.0)
    direct = 1 / (1 + 10 ** (-to_numpy(links.k_factor_db).ravel() / 10))
    assert len(set(to_numpy(links.los).ravel())) == 2
    for example in range(6):
        where = {"link": (example, 0, 0)}
        delays, powers = theory.power_delay_profile(held, **where)
        assert np.abs(delays[:, None] - to_numpy(tau)[example].ravel()).min(1).max() < 1e-12
        assert powers.sum() == pytest.approx(1)
        share = theory.power_delay_profile(held, component="los", **where)[1].sum()
        if isinstance(held, su.TwoRay):
            share /= 1 - theory.power_delay_profile(held, path=1, **where)[1].sum()
        assert share == pytest.approx(direct[example], abs=1e-5)
    assert theory.rms_delay_spread(flown(make, 1, 1), time=1.0) >= 0

    if cell == "yes":
        now, later = drawn(model := placed(make, 2, los=False)).fading.sum(1).T
        assert_mean(later * now.conj(), theory.correlation(model, LAG))
    else:
        with pytest.raises(ValueError, match="one set of clusters"):
            theory.correlation(placed(make, 2), LAG)
