"""The file format: what marks a file as ours, as whole, and as the one that was opened."""

import json
import os
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import h5py
import numpy as np

NAME = "sionna_uav channels"
VERSION = 2
# The oldest HDF5 layout with a checksum on every header and index.
LAYOUT = ("v110", "v110")

TOPOLOGY = tuple(
    f"{side}_{what}" for side in ("uav", "ground") for what in ("loc", "velocities", "orientations")
)
ARRAYS = ("a", "tau", "path_loss_db", "shadow_fading_db", "k_factor_db", "los", "time", *TOPOLOGY)
_ATTRIBUTES = (
    *("format_version", "num_examples", "sampling_frequency", "carrier_frequency", "direction"),
    *("parameters", "seed", "shard", "batch_size", "flight_batch_size"),
)

Path = str | os.PathLike[str]


def describe(file: h5py.File, attributes: Mapping[str, Any]) -> None:
    """Writes the attributes, and their checksum."""
    attributes = {**attributes, "format_version": VERSION}
    # Text of variable length lies in a heap without a checksum, where one flipped bit can hang
    # HDF5. Only the name does, so that older releases know the file and ask for an upgrade.
    file.attrs["format"] = NAME
    for name, value in attributes.items():
        file.attrs[name] = np.bytes_(value) if isinstance(value, str) else value
    file.attrs["checksum"] = _checksum(attributes)


class File:
    """A data set that is whole. It is open only during a read, so it can be forked and pickled.

    Attributes:
        attributes: Those of the root, as Python values.
        shapes, dtypes: Of each array.
    """

    def __init__(self, path: Path) -> None:
        self.path = os.path.abspath(path)
        self._stamp = _stamp(self.path)
        with _opened(path) as file:
            self.attributes = _attributes(path, file)
            self.shapes = {name: file[name].shape for name in ARRAYS if name in file}
            self.dtypes = {name: np.dtype(file[name].dtype.str) for name in self.shapes}
        for name in ARRAYS:
            if self.shapes.get(name, ())[:1] != (len(self),):
                raise ValueError(f"{path} is damaged: it lacks {len(self)} examples of {name}")

    def __len__(self) -> int:
        return self.attributes["num_examples"]

    def read(self, rows: np.ndarray, names: tuple[str, ...] = ARRAYS) -> dict[str, np.ndarray]:
        """The examples with these numbers, in any order."""
        wanted, order = np.unique(rows, return_inverse=True)
        runs = np.split(wanted, np.flatnonzero(np.diff(wanted) > 1) + 1)
        spans = [slice(run[0], run[-1] + 1) for run in runs]
        self._check_unchanged()
        with _opened(self.path) as file:
            self._check_unchanged(file)
            arrays = {name: file[name] for name in names}
            found = {n: np.concatenate([x[span] for span in spans]) for n, x in arrays.items()}
        self._check_unchanged()
        return {name: values[order] for name, values in found.items()}

    def _check_unchanged(self, file: h5py.File | None = None) -> None:
        # A disk's clock may be too coarse to tell two files apart.
        other = file is not None and file.attrs.get("checksum") != self.attributes.get("checksum")
        if other or _stamp(self.path) != self._stamp:
            raise ValueError(
                f"{self.path} was replaced or changed after it was opened: to read it as it is "
                "now, call load or StoredChannel again"
            )


def _stamp(path: str) -> tuple[int, int]:
    status = os.stat(path)
    return status.st_size, status.st_mtime_ns


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    with open(path, "rb") as raw:
        empty = not raw.read(1)
    try:
        if empty or not h5py.is_hdf5(path):
            raise ValueError(
                f"{path} is not a sionna_uav data set: it is empty or not an HDF5 file"
            )
        with h5py.File(path, "r") as file:
            yield file
    except (OSError, KeyError, RuntimeError, TypeError, UnicodeError) as error:
        cause = "is truncated or damaged"
        if "unable to lock" in str(error):
            cause = "is locked: close it in the process that has it open for writing"
        elif "already open for write" in str(error):
            cause = "is locked by a writer, or incomplete because its writing was interrupted"
        raise ValueError(f"{path} {cause} ({error})") from error


def _attributes(path: Path, file: h5py.File) -> dict[str, Any]:
    names = set(file.attrs)
    sealed = {"format", "format_version", "checksum"} <= names
    if not sealed and str(file.attrs.get("format")) != NAME:
        raise ValueError(f"{path} is an HDF5 file, but not a sionna_uav data set")
    version = file.attrs["format_version"]
    if version > VERSION:
        raise ValueError(
            f"{path} has format version {version}, and this release reads up to {VERSION}: "
            "upgrade sionna-uav"
        )
    found = {"format": NAME} | {n: _plain(file.attrs[n]) for n in sorted(names - {"format"})}
    if not found.get("complete"):
        raise ValueError(f"{path} is incomplete: its writing was interrupted")
    if missing := [name for name in _ATTRIBUTES if name not in found]:
        raise ValueError(f"{path} is damaged: it lacks {', '.join(missing)}")
    if (sealed or version > 1) and found.get("checksum") != _checksum(found):
        raise ValueError(f"{path} is damaged: its attributes are not those that were written")
    return found


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return value.decode() if isinstance(value, bytes) else value


def _checksum(attributes: Mapping[str, Any]) -> int:
    return zlib.crc32(json.dumps([attributes[name] for name in _ATTRIBUTES]).encode())
