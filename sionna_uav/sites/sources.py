"""The arguments of `Multipath`, from a scene, from solved paths or from one of our models."""

import sys
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from sionna_uav.backend import execution, tracer, xp
from sionna_uav.core import checks, random
from sionna_uav.engine.base import AirGroundChannel, listed_drop
from sionna_uav.sites.conventions import RAY_FIELDS

Fields = dict[str, Any]

# The solver's table of candidates has a fixed size, and loses rays as more targets share it.
_MOST_TARGETS = 32
_UAV_TRANSMITS = {"air-to-ground": True, "uplink": True, "ground-to-air": False, "downlink": False}


def joined(parts: Sequence[Fields]) -> Fields:
    """The links of all parts in turn, with empty slots where a part has fewer rays."""
    width = max(part["gain"].shape[1] for part in parts)
    fields = {
        name: np.concatenate([part[name] for part in parts])
        for name in ("uav_loc", "ground_loc", "los")
    }
    for name in RAY_FIELDS:
        columns = [np.pad(part[name], ((0, 0), (0, width - part[name].shape[1]))) for part in parts]
        fields[name] = np.concatenate(columns)
    return fields


def from_scene(
    scene: Any,
    carrier_frequency: float,
    uav_loc: np.ndarray,
    ground_loc: np.ndarray,
    rng: np.random.Generator,
    keep_metal: bool,
    progress: bool,
) -> Fields:
    """Traces the links, with the source at the ground end: rays from there meet more walls."""
    ends, end_of_link = np.unique(ground_loc, axis=0, return_inverse=True)
    groups = []
    for end in range(len(ends)):
        links = np.flatnonzero(end_of_link.ravel() == end)
        groups += np.array_split(links, -(-len(links) // _MOST_TARGETS))
    note = ", with metal as concrete" if tracer.metal_objects(scene) and not keep_metal else ""
    parts, done, start = [], 0, time.monotonic()
    with tracer.solver(scene, carrier_frequency, keep_metal) as solve:
        for links in groups:
            rays = solve(ground_loc[links[0]], uav_loc[links], int(rng.integers(2**31)))
            parts.append(_from_traced(rays, uav_transmits=False))
            done += len(links)
            if progress:
                print(
                    f"\rTraced {done} of {len(uav_loc)} links in {time.monotonic() - start:.0f} s",
                    end=note + "\n" * (done == len(uav_loc)),
                    file=sys.stderr,
                    flush=True,
                )
    order = np.argsort(np.concatenate(groups))
    fields = {name: values[order] for name, values in joined(parts).items()}
    # RT's copies of these are rounded to float32.
    exact = {"uav_loc": uav_loc, "ground_loc": ground_loc, "carrier_frequency": carrier_frequency}
    return fields | exact


def from_paths(paths: Any, direction: str | None) -> Fields:
    rays = tracer.read_paths(paths)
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
    return _from_traced(rays, uav_transmits)


def _from_traced(rays: tracer.TracedRays, uav_transmits: bool) -> Fields:
    tx, rx = ("uav", "ground") if uav_transmits else ("ground", "uav")
    tx_loc, rx_loc = np.broadcast_arrays(rays.tx_loc, rays.rx_loc[:, None])
    arrays = {
        f"{tx}_loc": tx_loc,
        f"{rx}_loc": rx_loc,
        "gain": rays.gain,
        "delay": rays.delay,
        f"{tx}_azimuth": rays.tx_azimuth,
        f"{tx}_elevation": rays.tx_elevation,
        f"{rx}_azimuth": rays.rx_azimuth,
        f"{rx}_elevation": rays.rx_elevation,
    }
    return _in_rows(arrays, rays.los, rays.carrier_frequency)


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
