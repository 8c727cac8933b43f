"""Another model's paths beneath a line of sight: what would not fit, and how to draw them."""

import math
import warnings
from typing import Any

from sionna_uav.backend import Tensor, execution, peers, xp
from sionna_uav.backend.peers import Peer
from sionna_uav.core import checks
from sionna_uav.engine.base import AirGroundChannel, engine_of
from sionna_uav.engine.call import Engine
from sionna_uav.flight.flight import Flight
from sionna_uav.kernel.layout import DIRECTIONS


class Wrapper:
    """The ``scattering`` of an ``ElevationAwareChannel``, whose own parts are ``engine``."""

    def __init__(self, model: Any, engine: Engine) -> None:
        if not peers.is_channel_model(model):
            raise TypeError(f"scattering must be a Sionna ChannelModel; got {model!r}")
        self._model, self._direction, self._config = model, engine.direction, engine.model.config
        self._name = f"scattering is a {type(model).__name__}"
        peer, carrier = self._checked_peer(), engine.sampler.carrier_frequency
        self._check_antennas(*peer.antennas)
        if DIRECTIONS.get(peer.direction or self._direction) != self._direction:
            raise ValueError(
                f"{self._name} whose direction is {peer.direction!r}, but ours is "
                f"{self._direction!r}: 'uplink' is 'air-to-ground', and 'downlink' 'ground-to-air'"
            )
        if not math.isclose(peer.carrier_frequency or carrier, carrier, rel_tol=1e-3):
            warnings.warn(
                f"scattering is at {peer.carrier_frequency:g} Hz, but carrier_frequency, which "
                f"sets the path loss and the line of sight, is {carrier:g} Hz",
                stacklevel=checks.callers_level(),
            )

    def paths(self, shape: list[Any], sampling_frequency: Any) -> tuple[Tensor, Tensor]:
        """``a`` and ``tau`` for a line of sight whose ``a`` has that shape."""
        batch, num_rx, rx_ant, num_tx, tx_ant, _, samples = shape
        peer, links = self._checked_peer(), num_rx * num_tx
        if peer.links == ():
            raise ValueError(f"{self._name} that has no topology: call its own set_topology too")
        if peer.links and isinstance(batch, int) and peer.links[0] not in (batch, None):
            raise ValueError(
                f"{self._name} whose topology has a batch of {peer.links[0]}, but batch_size is "
                f"{batch}: give both models the same batch"
            )

        def draw(size: Any) -> tuple[Tensor, Tensor]:
            return execution.foreign(self._model, size, samples, sampling_frequency)

        a, tau = draw(batch * links if peer.one_link else batch)
        self._check_antennas(a.shape[2], a.shape[4])
        single = peer.one_link or self._is_single((a.shape[1], a.shape[3]), num_rx, num_tx)
        if single and not peer.one_link:
            # Only a draw tells how many links an unknown model has. One with a topology of its own
            # knows no other batch.
            sizes = [batch] * (links - 1) if peer.links else [batch * (links - 1)]
            draws = [(a, tau), *map(draw, sizes)]
            a, tau = (xp.concat(parts, 0) for parts in zip(*draws, strict=True))
        paths, size = xp.shape(tau)[-1], batch * links if single else batch
        if isinstance(size, int) and a.shape[0] not in (size, None):
            raise ValueError(f"{self._name} that drew a batch of {a.shape[0]}, and not {size}")
        a = execution.repeated(a, size, "batch_size_must_be_the_wrapped_topologys")
        if single:
            a = xp.reshape(a, [batch, num_rx, num_tx, rx_ant, tx_ant, paths, samples])
            a = xp.permute_dims(a, [0, 1, 3, 2, 4, 5, 6])
        a = xp.reshape(a, [batch, num_rx, rx_ant, num_tx, tx_ant, paths, samples])
        return a, xp.reshape(tau, [batch, num_rx, num_tx, paths])

    def _is_single(self, ends: Any, num_rx: int, num_tx: int) -> bool:
        """Whether the model has one link where we have several. Else they must agree."""
        if all(theirs in (ours, None) for theirs, ours in zip(ends, (num_rx, num_tx), strict=True)):
            return False
        # Drawing a flight again would give the next link a later time.
        if tuple(ends) != (1, 1) or isinstance(self._model, Flight):
            raise ValueError(
                f"scattering has {ends[0]} receivers and {ends[1]} transmitters, but the "
                f"topology has {num_rx} and {num_tx}: they must agree, or it must have one link "
                "and be no flight"
            )
        return True

    def _checked_peer(self) -> Peer:
        """Refuses what is known to count the line of sight, or the path loss, a second time."""
        with execution.outside_graphs():
            peer = _peer(self._model)
        if peer.los:
            raise ValueError(
                f"{self._name} that already has a line of sight, and K would be wrong with a "
                "second: wrap one without, such as TDL-A or CDL-C, or set los=False"
            )
        if peer.lossy:
            raise ValueError(
                f"{self._name} with its own path loss or shadowing: give it enable_pathloss=False "
                "and enable_shadow_fading=False"
            )
        return peer

    def _check_antennas(self, num_rx_ant: int | None, num_tx_ant: int | None) -> None:
        ends = [("ground_array", self._config.ground.size), ("uav_array", self._config.uav.size)]
        if self._direction == "ground-to-air":
            ends.reverse()
        for role, theirs, (name, ours) in zip(
            ("receive", "transmit"), (num_rx_ant, num_tx_ant), ends, strict=True
        ):
            if theirs not in (None, ours):
                raise ValueError(
                    f"scattering has {theirs} {role} antennas, but {name}, which {role}s "
                    f"{self._direction}, has {ours}"
                )


def _peer(model: Any) -> Peer:
    flies = isinstance(model, Flight)
    model = model.model if flies else model
    if not isinstance(model, AirGroundChannel):
        return peers.peer(model)
    sampler, terminals = engine_of(model).sampler, model._topology.eager
    # A topology's states stand in for the model's own, but play no part in a flight.
    states = None
    if not (flies or terminals is None or execution.is_symbolic(terminals.uav)):
        states = terminals.known_links()[2]
    direct = sampler.los is not False if states is None else states.any()
    los = bool(direct or model._keeps_direct_ray) and sampler.k_factor_db != -math.inf
    lossy = sampler.law is not None and (sampler.enable_pathloss or sampler.enable_shadow_fading)
    return Peer(model.carrier_frequency, model.direction, los=los, lossy=lossy)
