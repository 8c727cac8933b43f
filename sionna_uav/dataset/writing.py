"""Writing a data set in pieces, so that it appears whole or not at all."""

import errno
import json
import os
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any

import h5py

from sionna_uav.backend import entry
from sionna_uav.core import checks, random
from sionna_uav.dataset import format, sources
from sionna_uav.engine.base import AirGroundChannel
from sionna_uav.engine.mixed import MixedNetwork
from sionna_uav.flight.flight import Flight
from sionna_uav.flight.pose_table import ROUNDING

_CHUNK_BYTES = 2**18


@entry
def write(
    path: format.Path,
    model: Any,
    num_examples: int,
    num_time_steps: int,
    sampling_frequency: float,
    *,
    topology: sources.Drops | None = None,
    seed: int | None = None,
    shard: int = 0,
    batch_size: int = 256,
    overwrite: bool = False,
    progress: Callable[[int], Any] | None = None,
) -> None:
    """Writes channels and their labels to an HDF5 file.

    Args:
        path: The file to write. It appears only when it is complete.
        model: One of our models, or a flight. A flight gives consecutive calls from its clock on.
        num_examples, num_time_steps, sampling_frequency: The number of examples, the number of
            samples in each, and their rate in Hz.
        topology: A function from a batch size to arguments of ``set_topology``, such as
            ``random_topology``, or ``with_uavs`` of one of Sionna's generators. By default, all
            examples have the model's own topology. Every example is a new draw, even if the model
            is frozen or has ``always_generate_lsp=False``.
        seed, shard: The same pair repeats a file, and different pairs are independent. By default
            a seed is drawn from Sionna's generator. A flight has its own.
        batch_size: Examples in memory at once. A seed repeats a file only at the same size.
        overwrite: Allows replacing an existing file.
        progress: Is called with the number of examples written so far.
    """
    total = checks.count("num_examples", num_examples)
    samples = checks.count("num_time_steps", num_time_steps)
    rate = checks.positive("sampling_frequency", sampling_frequency)
    batch_size, shard = checks.count("batch_size", batch_size), checks.count("shard", shard, 0)
    if topology is not None and not callable(topology):
        raise TypeError(
            "topology must be a function of the batch size, such as random_topology itself; "
            f"got a {type(topology).__name__}"
        )
    if isinstance(model, Flight):
        if topology is not None or seed is not None or shard:
            raise ValueError("a flight takes no topology, seed or shard: they come from model.fly")
        _check_fits(model, total, samples, rate)
        pieces = sources.flight_pieces(model, samples, rate)
        seed, source, flown = model.seed, model.model, model.batch_size
    elif isinstance(model, AirGroundChannel):
        seed = random.fresh_seed() if seed is None else checks.seed(seed)
        pieces = sources.model_pieces(model, samples, rate, seed, shard, topology)
        source, flown = model, 0
    elif isinstance(model, MixedNetwork):
        raise TypeError(
            "a data set cannot hold a MixedNetwork, since Sionna's ground model does not tell a "
            "link's path loss, K-factor and state, which are a file's labels. Write its UAVs with "
            "network.aerial and topology=, or save the network's own a and tau with h5py"
        )
    else:
        raise TypeError(f"model must be a sionna_uav model or a flight; got {model!r}")
    attributes = {
        "num_examples": total,
        "sampling_frequency": rate,
        "carrier_frequency": source.carrier_frequency,
        "direction": source.direction,
        "parameters": json.dumps(sources.described(source)),
        "seed": seed,
        "shard": shard,
        "batch_size": batch_size,
        "flight_batch_size": flown,
    }
    replace = checks.flag("overwrite", overwrite)
    # Without HDF5's cache, a full disk fails the write itself and not a later clean-up.
    with (
        _whole_or_nothing(path, replace) as raw,
        h5py.File(raw, "w", libver=format.LAYOUT, rdcc_nbytes=0) as file,
        pieces as piece,
    ):
        format.describe(file, attributes)
        done = 0
        while done < total:
            done += _append(file, piece(min(batch_size, total - done)), done, total)
            if progress is not None:
                progress(done)
        file.flush()
        file.attrs["complete"] = 1


def _check_fits(flight: Flight, total: int, samples: int, rate: float) -> None:
    """Refuses at once a write that would run off the flight's end."""
    step = samples / rate if flight.step is None else flight.step
    room = flight.end - flight.time - (samples - 1) / rate + ROUNDING
    if (total - 1) // flight.batch_size * step > room:
        fit = (int(room / step) + 1) * flight.batch_size if room >= 0 else 0
        raise ValueError(
            f"num_examples is {total}, but the flight spans {flight.start:g} to {flight.end:g} s "
            f"and holds {fit} from {flight.time:g} s on"
        )


def _append(file: h5py.File, piece: sources.Piece, done: int, total: int) -> int:
    count = min(len(piece["a"]), total - done)
    for name, values in piece.items():
        shape = values.shape[1:]
        if not done:
            chunk = (min(total, max(1, _CHUNK_BYTES // values[0].nbytes)), *shape)
            file.create_dataset(name, (total, *shape), values.dtype, chunks=chunk, fletcher32=True)
        if shape != file[name].shape[1:]:
            raise ValueError(
                f"topology must keep its numbers of terminals: {name} went from "
                f"{file[name].shape[1:]} to {shape}"
            )
        file[name][done : done + count] = values[:count]
    return count


@contextmanager
def _whole_or_nothing(path: format.Path, overwrite: bool) -> Iterator[IO[bytes]]:
    """A file beside ``path`` that takes its name once all is on the disk."""
    path = os.fspath(path)
    taken = FileExistsError(errno.EEXIST, "pass overwrite=True to replace this file", path)
    if os.path.isdir(path):
        raise IsADirectoryError(errno.EISDIR, "path must name a file, not a folder", path)
    if os.path.lexists(path) and not overwrite:
        raise taken
    if not os.path.isdir(os.path.dirname(path) or "."):
        raise FileNotFoundError(errno.ENOENT, "the folder does not exist", os.path.dirname(path))
    partial = f"{path}.{secrets.token_hex(4)}.partial"
    try:
        with open(partial, "x+b") as raw:
            yield raw
            raw.flush()
            os.fsync(raw.fileno())
        if overwrite or not _linked(partial, path):
            if os.path.lexists(path) and not overwrite:
                raise taken
            os.replace(partial, path)
    finally:
        if os.path.lexists(partial):
            os.remove(partial)


def _linked(source: str, target: str) -> bool:
    """A link never replaces what another worker has written meanwhile. Some disks have none."""
    try:
        os.link(source, target)
    except OSError:
        return False
    return True
