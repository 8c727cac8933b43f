from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from two_rays import LIGHT, arguments, assert_same

from sionna_uav import Multipath, sites

DATA = Path(__file__).parents[1] / "data"
FIRST = DATA / "multipath-v1.h5"


def test_a_file_holds_every_value_exactly(tmp_path):
    links = Multipath(**arguments(), los=np.arange(20) % 2)
    links[:3].save(path := tmp_path / "café.site")
    links.save(str(path))
    assert_same(Multipath.load(path), links)
    assert list(tmp_path.iterdir()) == [path]


def test_version_1_opens():
    found, expected = Multipath.load(FIRST), Multipath(**arguments(2), los=[True, False])
    for name, value in vars(expected).items():
        np.testing.assert_allclose(getattr(found, name), value, rtol=1e-9, atol=1e-20)


@settings(max_examples=150)
@given(st.integers(0, FIRST.stat().st_size - 1), st.integers(1, 255), st.booleans())
def test_damage_is_noticed_or_harmless(tmp_path_factory, place, bits, cut):
    data = bytearray(FIRST.read_bytes())
    data[place] ^= bits
    (path := tmp_path_factory.getbasetemp() / "hurt.h5").write_bytes(data[:place] if cut else data)
    try:
        found = Multipath.load(path)
    except ValueError as error:
        assert "hurt.h5 is damaged" in str(error)
    else:
        assert not cut
        assert_same(found, Multipath.load(FIRST))


def test_other_files_are_named_for_what_they_are(tmp_path):
    with pytest.raises(ValueError, match="is an HDF5 file, but was not written by Multipath"):
        Multipath.load(DATA / "channels-v2.h5")
    with pytest.raises(ValueError, match="was not written by Multipath"):
        Multipath.load(DATA / "seeded.npz")
    with pytest.raises(FileNotFoundError, match="no folder"):
        Multipath.load(FIRST).save(tmp_path / "missing" / "site.h5")
    Multipath.load(FIRST).save(path := tmp_path / "site.h5")
    with h5py.File(path, "r+") as file:
        file.attrs["version"] = 2
    with pytest.raises(ValueError, match=r"version 2.*upgrade"):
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


def test_the_shipped_sites_are_small_and_have_two_names():
    assert sum(x.stat().st_size for x in Path(sites.__file__).parent.glob("data/*")) <= 1.5e6
    with pytest.raises(ValueError, match="'street', 'rooftop'"):
        sites.shipped("florence", 2e9)
