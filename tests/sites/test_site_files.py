from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from two_rays import LIGHT, arguments, assert_same, polarised

from sionna_uav import Multipath, sites

DATA = Path(__file__).parents[1] / "data"
FIRST, SECOND = DATA / "multipath-v1.h5", DATA / "multipath-v2.h5"


@pytest.mark.parametrize("given", [arguments, polarised])
def test_a_file_holds_every_value_exactly(tmp_path, given):
    links = Multipath(**given(), los=np.arange(20) % 2)
    links[:3].save(path := tmp_path / "café.site")
    links.save(str(path))
    assert_same(Multipath.load(path), links)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(("path", "given"), [(FIRST, arguments), (SECOND, polarised)])
def test_each_version_opens(path, given):
    found, expected = Multipath.load(path), Multipath(**given(2), los=[True, False])
    for name, value in vars(expected).items():
        if value is None:
            assert getattr(found, name) is None
        else:
            np.testing.assert_allclose(getattr(found, name), value, rtol=1e-9, atol=1e-20)


@pytest.mark.parametrize("whole", [FIRST, SECOND], ids=["1", "2"])
@settings(max_examples=150)
@given(st.data(), st.integers(1, 255), st.booleans())
def test_damage_is_noticed_or_harmless(tmp_path_factory, whole, drawn, bits, cut):
    data = bytearray(whole.read_bytes())
    place = drawn.draw(st.integers(0, len(data) - 1))
    data[place] ^= bits
    (path := tmp_path_factory.getbasetemp() / "hurt.h5").write_bytes(data[:place] if cut else data)
    try:
        found = Multipath.load(path)
    except ValueError as error:
        assert "hurt.h5 is damaged" in str(error)
    else:
        assert not cut
        assert_same(found, Multipath.load(whole))


def test_other_files_are_named_for_what_they_are(tmp_path):
    with pytest.raises(ValueError, match="is an HDF5 file, but was not written by Multipath"):
        Multipath.load(DATA / "channels-v2.h5")
    with pytest.raises(ValueError, match="was not written by Multipath"):
        Multipath.load(DATA / "seeded.npz")
    with pytest.raises(FileNotFoundError, match="no folder"):
        Multipath.load(FIRST).save(tmp_path / "missing" / "site.h5")
    Multipath.load(FIRST).save(path := tmp_path / "site.h5")
    with h5py.File(path, "r+") as file:
        file.attrs["version"] = 3
    with pytest.raises(ValueError, match=r"version 3.*upgrade"):
        Multipath.load(path)


def assert_physical(site, ground):
    heights = site.ground_loc[:, 2]
    assert (heights == 1.5).all() if ground == "street" else (np.abs(heights - 25) <= 6).all()
    distance = np.linalg.norm(site.uav_loc - site.ground_loc, axis=1)
    free_space = LIGHT / (4 * np.pi * distance * site.carrier_frequency)
    np.testing.assert_allclose(np.abs(site.gain[site.los, 0]), free_space[site.los], rtol=0.01)
    # Only a ray that grazes an edge can pass for a direct one.
    inferred = Multipath(**vars(site) | {"los": None}).los
    assert inferred[site.los].all() and np.mean(inferred != site.los) < 0.03


@pytest.mark.parametrize("ground", ["street", "rooftop"])
def test_the_shipped_sites_and_florence(ground):
    low, high = (sites.shipped(ground, carrier) for carrier in (7e9, 8e9))
    assert (low.carrier_frequency, high.carrier_frequency) == (2e9, 28e9)
    np.testing.assert_array_equal(low.los, high.los)
    assert len(low) == 2000 and len(np.unique(low.ground_loc, axis=0)) == 125
    for site in (low, high, Multipath.load(DATA / f"florence-{ground}-2.h5")):
        assert_physical(site, ground)


def test_downtown_has_the_long_delays_of_a_tall_city():
    for carrier in (2e9, 28e9):
        site, street = (sites.shipped(name, carrier) for name in ("downtown", "street"))
        assert len(site) == 2000 and site.carrier_frequency == carrier
        assert_physical(site, "street")
        assert np.nanmedian(site.delay_spread) > 4 * np.nanmedian(street.delay_spread)


def test_the_shipped_sites_are_small_and_named():
    sizes = [x.stat().st_size for x in Path(sites.__file__).parent.glob("data/*.h5")]
    assert len(sizes) == 6 and max(sizes) <= 430e3
    with pytest.raises(ValueError, match="'street', 'rooftop'"):
        sites.shipped("florence", 2e9)
