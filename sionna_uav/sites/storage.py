"""The file of a `Multipath`: HDF5, with a checksum on every part."""

import os
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sionna_uav.files.source import MAX_BINARY_BYTES, check_size
from sionna_uav.sites.conventions import ARRAYS, OPTIONAL

# Version 2 adds the optional arrays, the ground level and the spacing.
FORMAT, VERSION = b"sionna_uav.Multipath", 2

_MOST_VALUES = 2**28


def write(path: str | os.PathLike[str], fields: Mapping[str, Any]) -> None:
    """Replaces the file only once the new one is whole."""
    path = Path(path)
    if not path.parent.is_dir():
        raise FileNotFoundError(f"{path} cannot be saved: there is no folder {path.parent}")
    partial = path.with_name(f"{path.name}.{uuid.uuid4().hex}.partial")
    try:
        # Since HDF5 1.10, headers have checksums too, and so have the fixed-length texts in them.
        with h5py.File(partial, "w", libver=("v110", "v110")) as file:
            file.attrs["format"] = np.bytes_(FORMAT)
            file.attrs["version"] = VERSION
            file.attrs["carrier_frequency"] = fields["carrier_frequency"]
            if fields["spacing"] is not None:
                file.attrs["spacing"] = fields["spacing"]
            for name in (name for name in ARRAYS if fields[name] is not None):
                file.create_dataset(
                    name,
                    data=fields[name],
                    chunks=(min(len(fields[name]), 4096), *fields[name].shape[1:]),
                    shuffle=True,
                    compression="gzip",
                    compression_opts=6,
                    fletcher32=True,
                )
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The arguments of `Multipath`."""
    name = check_size(path, MAX_BINARY_BYTES)
    with open(name, "rb") as stream:
        try:
            with h5py.File(stream, "r") as file:
                if not (refusal := _refusal(file)):
                    arrays = {key: file[key][()] for key in _arrays_in(file)}
                    attributes = dict(file.attrs)
                    return arrays | {
                        "carrier_frequency": attributes["carrier_frequency"],
                        "spacing": attributes.get("spacing"),
                    }
        except (OSError, KeyError, RuntimeError, ValueError, OverflowError) as error:
            raise ValueError(
                f"{name} is damaged, or was not written by Multipath.save: {error}"
            ) from error
    raise ValueError(f"{name} {refusal}")


def _arrays_in(file: h5py.File) -> list[str]:
    # Listing a damaged group raises an error, where asking for one name may just say no.
    present = list(file)
    return [name for name in ARRAYS if name in present or name not in (*OPTIONAL, "ground_level")]


def _refusal(file: h5py.File) -> str:
    attributes = dict(file.attrs)
    if not np.array_equal(attributes.get("format", b""), FORMAT):
        return "is an HDF5 file, but was not written by Multipath.save"
    if attributes["version"] not in range(1, VERSION + 1):
        return (
            f"has format version {attributes['version']}, and this sionna_uav reads up to "
            f"{VERSION}: upgrade it"
        )
    slots = (file[key].size // (4 if key == "polarisation" else 1) for key in _arrays_in(file))
    if (size := max(slots)) > _MOST_VALUES:
        return f"has {size:,} slots for rays, over the limit of {_MOST_VALUES:,}"
    return ""
