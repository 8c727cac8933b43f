"""Solves a trace's links a few at a time, shows its progress, and survives an interrupt."""

import contextlib
import signal
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sionna_uav.backend import tracer
from sionna_uav.core import checks
from sionna_uav.sites import sources

# The solver's table of candidates has a fixed size, and loses rays as more targets share it.
_MOST_TARGETS = 32


class Batch(NamedTuple):
    """The links of one solve, which share a ground end, and the solver's seed."""

    links: np.ndarray
    seed: int


def batches(ground_loc: np.ndarray, rng: np.random.Generator) -> list[Batch]:
    """A ground end has one seed, so that neighbouring UAVs are searched with the same rays."""
    ends, end_of_link = np.unique(ground_loc, axis=0, return_inverse=True)
    found = []
    for end in range(len(ends)):
        links, seed = np.flatnonzero(end_of_link.ravel() == end), int(rng.integers(2**31))
        found += [Batch(x, seed) for x in np.array_split(links, -(-len(links) // _MOST_TARGETS))]
    return found


def solve_links(
    scene: Any,
    carrier: float,
    uav_loc: np.ndarray,
    ground_loc: np.ndarray,
    rng: np.random.Generator,
    keep_metal: bool,
    progress: bool,
) -> sources.Fields:
    """Traces the links, with the source at the ground end: rays from there meet more walls."""

    def show(text: str) -> None:
        if progress:
            print(text, end="", file=sys.stderr, flush=True)

    total, done, start = len(uav_loc), 0, time.monotonic()
    metal = ", with metal as concrete" if tracer.metal_objects(scene) and not keep_metal else ""
    solved: list[tuple[np.ndarray, sources.Fields]] = []
    with _deferred_interrupt() as stop, tracer.solver(scene, carrier, keep_metal) as (solve, notes):
        if notes:
            _warn(f"{carrier / 1e9:g} GHz is just outside a material's band: {'; '.join(notes)}")
        show(f"Tracing {total} links{metal}. Ctrl-C stops, and keeps those that are done.\n")
        with contextlib.suppress(KeyboardInterrupt):
            for links, seed in batches(ground_loc, rng):
                rays = solve(ground_loc[links[0]], uav_loc[links], seed)
                # RT's copies of the carrier and the positions are rounded to float32.
                rays = rays._replace(
                    carrier_frequency=carrier, tx_loc=ground_loc[links[:1]], rx_loc=uav_loc[links]
                )
                solved.append((links, sources.from_traced(rays, uav_transmits=False)))
                done, seconds = done + len(links), time.monotonic() - start
                left = f", {seconds * (total / done - 1):.0f} s to go" * (done < total)
                show(f"\rTraced {done} of {total} links in {seconds:.0f} s{left}".ljust(64))
                if stop.is_set():
                    break
    show("\n")
    if not solved:
        raise KeyboardInterrupt
    order = np.argsort(np.concatenate([links for links, _ in solved]))
    if len(order) < total:
        _warn(
            f"The trace was interrupted: the result holds only the {len(order)} of {total} links "
            "that were done"
        )
    fields = sources.joined([part for _, part in solved])
    return {name: values[order] for name, values in fields.items()} | {"carrier_frequency": carrier}


@contextlib.contextmanager
def _deferred_interrupt() -> Iterator[threading.Event]:
    """The first Ctrl-C only sets the event, since Dr.Jit would turn it into another error."""
    stop = threading.Event()

    def handle(*_: Any) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()

    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield stop
        return
    signal.signal(signal.SIGINT, handle)
    try:
        yield stop
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=checks.callers_level())
