"""The arguments of `Multipath`, from solved paths, from one of our models or from parts."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from sionna_uav.backend import execution, tracer, xp
from sionna_uav.core import checks, random
from sionna_uav.engine.base import AirGroundChannel, listed_drop
from sionna_uav.sites.conventions import ARRAYS, PER_RAY, RAY_FIELDS

Fields = dict[str, Any]

_UAV_TRANSMITS = {"air-to-ground": True, "uplink": True, "ground-to-air": False, "downlink": False}


def joined(parts: Sequence[Fields]) -> Fields:
    """The arrays that all parts have, in turn, with empty slots where a part has fewer rays."""
    width = max(part["gain"].shape[1] for part in parts)

    def widened(rays: np.ndarray) -> np.ndarray:
        return np.pad(rays, [(0, 0), (0, width - rays.shape[1])] + [(0, 0)] * (rays.ndim - 2))

    return {
        name: np.concatenate([widened(x[name]) if name in PER_RAY else x[name] for x in parts])
        for name in ARRAYS
        if all(part.get(name) is not None for part in parts)
    }


def from_paths(paths: Any, direction: str | None) -> Fields:
    rays, notes = tracer.read_paths(paths)
    for note in notes:
        warnings.warn(note, stacklevel=checks.callers_level())
    if direction is not None:
        uav_transmits = _UAV_TRANSMITS[checks.choice("direction", direction, _UAV_TRANSMITS)]
    else:
        above = rays.tx_loc[:, 2] - rays.rx_loc[:, 2:]
        uav_transmits = bool((above > 0).all())
        if not (uav_transmits or (above < 0).all()):
            raise ValueError(
                "The heights do not tell which end flies. Pass direction='air-to-ground' if the "
                "transmitters are the UAVs, and else 'ground-to-air'"
            )
    return from_traced(rays, uav_transmits)


def from_traced(rays: tracer.TracedRays, uav_transmits: bool) -> Fields:
    tx, rx = ("uav", "ground") if uav_transmits else ("ground", "uav")
    tx_loc, rx_loc = np.broadcast_arrays(rays.tx_loc, rays.rx_loc[:, None])
    # RT leaves out the carrier's phase, exp(−j2πfτ). It is taken in double precision from the very
    # delays that are kept, so that they give RT's coefficients back however they were rounded.
    phase = np.exp(-2j * np.pi * rays.carrier_frequency * rays.delay)
    field = rays.field * phase[..., None, None]
    arrays = {
        f"{tx}_loc": tx_loc,
        f"{rx}_loc": rx_loc,
        "gain": field[..., 0, 0],
        "delay": rays.delay,
        f"{tx}_azimuth": rays.tx_azimuth,
        f"{tx}_elevation": rays.tx_elevation,
        f"{rx}_azimuth": rays.rx_azimuth,
        f"{rx}_elevation": rays.rx_elevation,
    }
    fields = _in_rows(arrays, rays.los, rays.carrier_frequency)
    filled = fields["gain"] != 0
    if field.shape[-2:] == (2, 2):
        station_first = field if uav_transmits else field.swapaxes(-1, -2)
        fields["polarisation"] = station_first.reshape(*filled.shape, 2, 2)
        filled = fields["polarisation"].any((-2, -1))
    return fields | {"first_arrival": fields["delay"].min(1, where=filled, initial=np.inf)}


def from_model(model: Any, batch_size: Any, seed: Any) -> Fields:
    if not (isinstance(model, AirGroundChannel) and model._has_rays):
        raise TypeError(
            f"model must be one of sionna_uav's channel models that has rays; got {model!r}"
        )
    if not execution.eager():
        raise TypeError("from_model gives NumPy arrays: call it outside any traced function")
    rays, links, terminals = listed_drop(
        model, batch_size, random.fresh_seed() if seed is None else seed
    )
    arrays = {name: xp.to_numpy(getattr(rays, name)) for name in RAY_FIELDS}
    los = xp.to_numpy(links.los) & (xp.to_numpy(links.k_factor_db) > -np.inf)
    uav, ground, _ = terminals.known_links()
    for name, loc in (("uav_loc", uav), ("ground_loc", ground)):
        # From [batch, stations, UAVs, 3].
        loc = loc if _UAV_TRANSMITS[model.direction] else loc.swapaxes(1, 2)
        arrays[name] = np.broadcast_to(loc, (*los.shape, 3))
    return _in_rows(arrays, los, model.carrier_frequency)


def _in_rows(arrays: Fields, los: np.ndarray, carrier_frequency: float) -> Fields:
    rows = {name: x.reshape(los.size, x.shape[-1]) for name, x in arrays.items()}
    return rows | {"los": los.ravel(), "carrier_frequency": carrier_frequency}
