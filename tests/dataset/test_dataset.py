"""Data sets: what is written is read back, and nothing partial looks whole."""

import functools
import os
import pickle
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from framework import TORCH, in_mode, tensor, to_numpy, torch_only
from sionna.phy import config
from tools import C, assert_mean, gap, omni

from sionna_uav import (
    TESR,
    ElevationAware,
    ElevationAwareChannel,
    Trajectory,
    dataset,
    random_topology,
)
from sionna_uav.backend import phy
from sionna_uav.dataset.format import File

pytestmark = pytest.mark.filterwarnings("ignore:ElevationAware is used outside")

DATA = Path(__file__).parents[1] / "data"
DROPS = functools.partial(random_topology, num_uavs=2)


@pytest.fixture(scope="module")
def model():
    return TESR(2e9, None, omni(1, 2), large_scale=ElevationAware(), k_factor_db=5)


def arrays(path):
    with h5py.File(path) as file:
        return {name: values[:] for name, values in file.items()}


def loaded(path):
    """All examples, through the framework's own batching."""
    examples = dataset.load(path)
    if TORCH:
        from torch.utils.data import DataLoader
    (batch,) = DataLoader(examples, 99) if TORCH else examples.batch(99)
    return {name: to_numpy(values) for name, values in batch.items()}


@pytest.fixture
def written(model, tmp_path):
    path = tmp_path / "channels.h5"
    dataset.write(path, model, 10, 3, 1e3, topology=DROPS, seed=5, batch_size=4)
    return path


def assert_labels_fit(data):
    """The labels alone give the line of sight's magnitude and the path loss."""
    loss = ElevationAware().path_loss_db(
        data["uav_loc"][:, None], data["ground_loc"][:, :, None], 2e9
    )
    loss = to_numpy(loss)
    np.testing.assert_allclose(data["path_loss_db"], loss, rtol=1e-6)
    gain = 10 ** (-(loss + data["shadow_fading_db"]) / 10) / (1 + 10 ** (-data["k_factor_db"] / 10))
    return gain


def test_labels_and_reading_back(written):
    data, info = arrays(written), dataset.info(written)
    assert_labels_fit(data)
    assert data["a"].shape == info["shapes"]["a"] == (10, 1, 2, 2, 1, 5, 3)
    assert (info["seed"], info["format_version"], info["parameters"]["k_factor_db"]) == (5, 2, 5)
    assert info["parameters"]["large_scale"]["path_loss_exponent"] == 2.46
    np.testing.assert_equal(loaded(written), data)
    stored = dataset.StoredChannel(written)
    call = in_mode("compiled" if TORCH else "graph", lambda n: stored(n, 2, 1e3))
    a = np.concatenate([stored(7, 2, 1e3)[0], call(tensor(15))[0]])
    np.testing.assert_array_equal(a, data["a"][np.arange(22) % 10, ..., :2])
    for request, message in [((1, 4, 1e3), "holds 3"), ((1, 3, 2e3), "sampled at 1000")]:
        with pytest.raises(ValueError, match=message):
            stored(*request)
    twin = pickle.loads(pickle.dumps(stored))
    for each in stored, twin:
        np.testing.assert_array_equal(each(None, 1, 1.0)[1], data["tau"][2:3])


@torch_only
def test_a_data_loader_with_workers(written):
    import torch

    data, examples = arrays(written), pickle.loads(pickle.dumps(dataset.load(written)))
    assert isinstance(examples, torch.utils.data.Dataset) and len(list(examples)) == 10
    np.testing.assert_array_equal(examples[-1]["a"], data["a"][9])
    order = [7, 2, 3, 3, 9, 0, 1]
    batches = list(torch.utils.data.DataLoader(examples, 3, sampler=order, num_workers=2))
    for name, values in data.items():
        np.testing.assert_array_equal(torch.cat([x[name] for x in batches]), values[order])
    with pytest.raises(TypeError, match="whole number"):
        examples[2:4]


@torch_only
def test_a_stored_channel_follows_to(written):
    import torch

    stored = dataset.StoredChannel(written, device="cpu").to(torch.float64)
    assert [x.dtype for x in stored(2, 3, 1e3)] == [torch.complex128, torch.float64]
    assert all(x.is_meta for x in stored.to("meta")(2, 3, 1e3))


@pytest.mark.parametrize("version", [1, 2])
def test_every_version_opens_whole(version):
    path = DATA / f"channels-v{version}.h5"
    info = dataset.info(path)
    data = loaded(path)
    assert info["format_version"] == version and info["parameters"]["type"] == "TESR"
    assert len(data) == 13 and data["a"].shape == (3, 1, 1, 2, 1, 5, 2)
    distance = np.linalg.norm(data["uav_loc"] - data["ground_loc"], axis=-1)
    expected = np.sqrt(assert_labels_fit(data)[:, 0]) * np.exp(-2j * np.pi * distance * 2e9 / C)
    np.testing.assert_allclose(data["a"][:, 0, 0, :, 0, 0, 0], expected, rtol=1e-4)
    np.testing.assert_array_equal(dataset.StoredChannel(path)(3, 2, 1e3)[1], data["tau"])


def test_seeds_and_shards(tmp_path):
    model, word = ElevationAwareChannel(), int(phy.random_word())
    config.seed = 1
    shadows = []
    for number, (seed, shard) in enumerate([(1, 0), (1, 0), (1, 1), (2, 0), (257, 0)]):
        dataset.write(
            tmp_path / f"{number}.h5", model, 1000, 1, 1.0, seed=seed, shard=shard, batch_size=500
        )
        shadows.append(arrays(tmp_path / f"{number}.h5")["shadow_fading_db"].ravel())
    np.testing.assert_array_equal(shadows[0], shadows[1])
    assert len(np.unique(shadows[1:])) > 3990
    assert_mean(np.transpose(shadows[2:] * shadows[0]), 0)
    assert int(phy.random_word()) == word


def test_a_flight(model, tmp_path):
    route = Trajectory.circle([0, 0, 50], 100, 10).mounted([0, 0.4, 0.1])
    flight = model.fly(route, [0, 0, 2], 2, seed=8, step=0.5)
    dataset.write(tmp_path / "flight.h5", flight, 7, 3, 1e3, batch_size=3)
    data = arrays(tmp_path / "flight.h5")
    assert_labels_fit(data)
    np.testing.assert_allclose(data["time"], [0, 0, 0.5, 0.5, 1, 1, 1.5])
    np.testing.assert_allclose(data["uav_orientations"][:, 0], route.orientation(data["time"]))
    assert gap(data["a"][5], flight.cir(1 + np.arange(3) / 1e3)[0][1]) < 1e-4
    assert flight.time == 0 and dataset.info(tmp_path / "flight.h5")["seed"] == 8


def test_nothing_is_overwritten_unasked(model, written):
    before = written.read_bytes()
    with pytest.raises(FileExistsError, match="overwrite=True"):
        dataset.write(written, model, 2, 3, 1e3)
    rival = written.with_name("rival.h5")
    with pytest.raises(FileExistsError):
        dataset.write(
            rival, model, 2, 3, 1e3, topology=DROPS, progress=lambda _: rival.write_text("first")
        )
    assert written.read_bytes() == before and rival.read_text() == "first"
    dataset.write(written, model, 2, 3, 1e3, topology=DROPS, overwrite=True)
    assert dataset.info(written)["num_examples"] == 2


def test_an_interrupted_write(model, written):
    before, killed = written.read_bytes(), written.with_name("killed")

    def interrupt(_):
        # What a kill would leave.
        shutil.copy(next(written.parent.glob("*.partial")), killed)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        dataset.write(
            written, model, 900, 3, 1e3, topology=DROPS, overwrite=True, progress=interrupt
        )
    assert written.read_bytes() == before and len(os.listdir(written.parent)) == 2
    with pytest.raises(ValueError, match=r"incomplete|truncated|not an HDF5"):
        dataset.info(killed)


def test_a_full_disk(model, tmp_path):
    resource = pytest.importorskip("resource")
    limits, handler = (
        resource.getrlimit(resource.RLIMIT_FSIZE),
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN),
    )
    resource.setrlimit(resource.RLIMIT_FSIZE, (2_000_000, limits[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            dataset.write(tmp_path / "big.h5", model, 6000, 3, 1e3, topology=DROPS)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert not os.listdir(tmp_path)


def test_files_that_are_not_whole(written):
    whole = written.read_bytes()
    flipped = bytearray(whole)
    flipped[whole.index(arrays(written)["a"].tobytes()[:64]) + 9] ^= 1
    for content, message in [
        (whole[:-100], "truncated"),
        (b"", "empty"),
        (b"a,b\n", "not an HDF5"),
        (flipped, "damaged"),
    ]:
        written.write_bytes(content)
        with pytest.raises(ValueError, match=message):
            dataset.StoredChannel(written)(1, 3, 1e3)
    for name, value, message in [
        ("format_version", 3, "upgrade"),
        ("format_version", 1, "damaged"),
        ("sampling_frequency", 2e3, "damaged"),
        ("parameters", "{}", "damaged"),
        ("complete", 0, "incomplete"),
    ]:
        written.write_bytes(whole)
        with h5py.File(written, "r+") as file:
            file.attrs[name] = value
        with pytest.raises(ValueError, match=message):
            dataset.load(written)
    h5py.File(written, "w").close()
    with pytest.raises(ValueError, match="not a sionna_uav"):
        dataset.info(written)


def test_a_flipped_bit_raises_or_changes_nothing(tmp_path):
    whole, path = (DATA / "channels-v2.h5").read_bytes(), tmp_path / "flipped.h5"

    def content(data):
        path.write_bytes(data)
        values = File(path).read(np.arange(3)).values()
        return dataset.info(path), [(x.dtype, x.tobytes()) for x in values]

    original, rng = content(whole), np.random.default_rng(0)
    # Most zeros are padding. The heap's header is where HDF5 itself would hang.
    places = [*rng.choice(np.flatnonzero(list(whole)), 250), *whole.index(b"GCOL") + np.arange(48)]
    for place in places:
        flipped = bytearray(whole)
        flipped[place] ^= 1 << rng.integers(8)
        try:
            assert content(flipped) == original
        except ValueError as error:
            assert path.name in str(error)


@pytest.mark.parametrize("rate", [1e3, 2e3])
def test_a_replaced_file_is_noticed(model, written, rate):
    stored, examples, before = dataset.StoredChannel(written), dataset.load(written), written.stat()
    stored(2, 3, 1e3)
    dataset.write(written, model, 10, 3, rate, topology=DROPS, seed=5, batch_size=4, overwrite=True)
    if rate != 1e3:
        os.utime(written, ns=(before.st_atime_ns, before.st_mtime_ns))
    for read in (lambda: stored(2, 3, 1e3), lambda: next(iter(examples))):
        with pytest.raises(Exception, match="was replaced"):
            read()


def test_a_locked_file_is_called_locked(written):
    hold = (
        "import h5py, sys; f = h5py.File(sys.argv[1], 'r+'); print(flush=True); input(); f.close()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", hold, written], **pipes) as holder:
        holder.stdout.readline()
        with pytest.raises(ValueError, match="is locked"):
            dataset.info(written)
        holder.communicate(b"\n")
    assert dataset.info(written)["num_examples"] == 10


def test_networks_and_sites(tmp_path):
    from sionna.phy.channel import gen_single_sector_topology
    from sionna.phy.channel.tr38901 import UMa

    from sionna_uav import MixedNetwork, SiteChannel, TR36777Channel, sites, with_uavs

    def drops(size):
        return with_uavs(gen_single_sector_topology(size, 3, "uma"), height=77)

    link, path = (omni(1, 1), omni(1, 1), "uplink"), tmp_path / "set.h5"
    dataset.write(path, TESR(num_rays=1), 4, 1, 1.0, topology=drops, batch_size=3)
    assert [np.asarray(x["uav_loc"])[:, 2].tolist() for x in dataset.load(path)] == [[77] * 3] * 4
    with pytest.raises(TypeError, match=r"cannot hold a MixedNetwork.*network\.aerial"):
        network = MixedNetwork(UMa(2e9, "low", *link), TR36777Channel(2e9, *link))
        dataset.write(tmp_path / "mixed.h5", network, 4, 1, 1.0)
    found, street = [], sites.shipped("street", 2e9)
    for site in (street[:500], street[:500], street[1:501], "street"):
        dataset.write(path, SiteChannel(site=site), 1, 1, 1.0, overwrite=True)
        found.append(dataset.info(path)["parameters"]["site"])
    assert found[0] == found[1] != found[2] and (found[0]["num_links"], found[3]) == (500, "street")
