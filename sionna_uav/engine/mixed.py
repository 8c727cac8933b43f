"""Ground users beside UAVs: the question of TR 36.777.

Both models draw every user, and each user's channel is then picked from one. So no shape depends on
who flies, which compiled code could not know. Where a user is not a model's own, that model gets a
stand-in at a place that it can describe.
"""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from sionna_uav.antennas.array import Array
from sionna_uav.backend import Tensor, entry, execution, graph_step, peers, phy, state, xp
from sionna_uav.core import checks
from sionna_uav.engine.base import AirGroundChannel, engine_of, overview
from sionna_uav.engine.habits import LikeUMa, call_arguments
from sionna_uav.geometry import picture
from sionna_uav.geometry.swarm import SwarmRules
from sionna_uav.geometry.terminals import Terminals
from sionna_uav.geometry.topology import SIONNAS, UNUSED, TopologyState, refuse_grid
from sionna_uav.kernel.layout import DIRECTIONS
from sionna_uav.large_scale.law import with_parts
from sionna_uav.large_scale.tr36777 import TR36777

# Sionna factorises the correlation between users, which fails for two over one point. So UAVs'
# stand-ins line up this far to the east, and this far apart, in metres.
_AWAY, _APART = 20e3, 100.0


# Metres up to which TR 38.901 describes a user, and above which TR 36.777 does.
_HIGHEST_USER = {"UMa": 22.5, "UMi": 22.5, "RMa": 10.0}


def _earlier_topology(network: Any, values: Any, *_: Any) -> list[Any]:
    """What ``set_topology`` reads of the earlier topology."""
    given = dict(zip(SIONNAS, values, strict=True)) | {"ut_loc": True, "in_state": None}
    partial = any(x is None for x in values[:6])
    return [
        (network._topology, TopologyState(given=network._topology.kept((), given))),
        (network._users, network._users.give() if partial else ()),
    ]


def _replaced_topology(network: Any, *_: Any) -> list[Any]:
    """What ``set_topology`` replaces in the end. It reads nothing of these."""
    ours = network._topology, network._aerial._topology
    return [*((topology, TopologyState()) for topology in ours), (network._users, ())]


class MixedNetwork(LikeUMa):
    """One channel model for ground users and UAVs, with ``UMa``'s ``set_topology`` and call.

    Users keep their order. The model with fewer paths is padded with zeros, in ``a`` and ``tau``.
    A ground user and a UAV share nothing, however near they are.

    Args:
        ground: Sionna's ``UMa``, ``UMi`` or ``RMa``, for users indoors, or up to ``height``.
        aerial: One of our models, with the same carrier, arrays, direction and precision, for
            outdoor users above ``height``. The network sets both models' topologies.
        height: Metres. By default it is where TR 36.777 switches to its aerial path loss:
            22.5 m in a city, and 10 m in the country. The aerial model's environment decides
            which, or the ground model's if the aerial one has none.

    Example:
        >>> from sionna.phy.channel import gen_single_sector_topology
        >>> from sionna.phy.channel.tr38901 import Antenna, UMa
        >>> from sionna_uav import TR36777Channel, with_uavs
        >>> link = [Antenna("single", "V", x, 2e9) for x in ("omni", "38.901")] + ["uplink"]
        >>> network = MixedNetwork(UMa(2e9, "low", *link), TR36777Channel(2e9, *link))
        >>> network.set_topology(*with_uavs(gen_single_sector_topology(2, 6, "uma"), every=3))
        >>> a, tau = network(14, 14e3)
        >>> tuple(a.shape)
        (2, 1, 1, 6, 1, 24, 14)
    """

    _not_settings = ("_ground", "_warned")

    def __init__(
        self, ground: Any, aerial: AirGroundChannel, *, height: float | None = None
    ) -> None:
        if peers.system_level_arrays(ground) is None:
            raise TypeError(f"ground must be Sionna's UMa, UMi or RMa; got {type(ground).__name__}")
        if not isinstance(aerial, AirGroundChannel):
            raise TypeError(
                "aerial must be one of our models, such as TR36777Channel; got "
                f"{type(aerial).__name__}"
            )
        super().__init__(aerial.precision, phy.device_of(aerial))
        with execution.outside_graphs():
            _check_alike(ground, aerial)
        self._ground, self._aerial = ground, aerial
        kinds = _environments(ground, aerial)
        self._highest_user = _HIGHEST_USER.get(kinds[0], math.inf)
        default = _HIGHEST_USER.get(kinds[1] or kinds[0], _HIGHEST_USER["UMa"])
        self._height = default if height is None else checks.number("height", height, 0)
        # The network keeps a topology of its own, since other code may use the same aerial model.
        self._topology = aerial._topology.fresh_copy(aerial._topology.holds_key, SwarmRules())
        self._users, self._warned = state.PeerTopology(), False

    @property
    def ground(self) -> Any:
        """Sionna's model."""
        return self._ground

    @property
    def aerial(self) -> AirGroundChannel:
        """Our model."""
        return self._aerial

    @property
    def height(self) -> float:
        """The metres above which an outdoor user is a UAV."""
        return self._height

    @property
    @entry
    def is_aerial(self) -> Tensor:
        """Bools ``[batch, num_users]``: who is a UAV in the present topology."""
        self._users.claim(self._ground)
        return self._flies(*self._restore())

    def set_topology(
        self,
        ut_loc: Any = None,
        bs_loc: Any = None,
        ut_orientations: Any = None,
        bs_orientations: Any = None,
        ut_velocities: Any = None,
        in_state: Any = None,
        los: Any = None,
        bs_virtual_loc: Any = None,
        *further: Any,
        **by_name: Any,
    ) -> None:
        """As ``ground``'s own, which alone gets any further arguments. What is left out is kept."""
        values = ut_loc, bs_loc, ut_orientations, bs_orientations, ut_velocities, in_state
        self._users.claim(self._ground)
        ours, theirs = self._divided((*values, los, bs_virtual_loc), further, list(by_name))
        # Outside any `entry`, so that torch.compile sees Sionna's model.
        self._users.set(self._ground, *theirs, *further, **by_name)
        self._keep(*ours)

    @graph_step(_earlier_topology)
    def _divided(self, values: Any, further: Any, names: list[str]) -> tuple[Any, Any]:
        """What the network will keep, and the ground model's arguments. It changes nothing."""
        refuse_grid(further)
        if unknown := set(names) - {*UNUSED, "in_car"}:
            raise TypeError(f"set_topology takes UMa's arguments, and has no {min(unknown)}")
        given = dict(zip(SIONNAS, values, strict=True))
        places, indoors = self._read_users(given)
        flies = self._flies(places, indoors)
        east, north, up = xp.unstack(places, -1)

        lifted = xp.stack([east, north, xp.where(flies, up, self._height + 100)], -1)
        in_the_air = given | {"ut_loc": lifted, "in_state": None}
        aerial = self._topology.after((), in_the_air, lambda x: self._check_range(x, flies))
        self._check_ground_users(up, flies)
        given["los"] = peers.state_argument(self._ground, given["los"])
        # Sionna's model takes only tensors, and draws anew only for what it is given.
        for name, value in given.items():
            if value is not None and name not in ("in_state", "los"):
                given[name] = xp.asarray(value, dtype=self.rdtype)
        if given["ut_loc"] is not None or given["in_state"] is not None:
            row = _AWAY + _APART * xp.arange(xp.shape(up)[1], dtype=xp.float64)
            away = xp.stack([row, 0 * row, 0 * row + 1.5], -1)
            lowered = xp.astype(xp.where(flies[..., None], away, places), self.rdtype)
            given |= {"ut_loc": lowered, "in_state": indoors}
        return (aerial, places, indoors), tuple(given.values())

    @graph_step(_replaced_topology)
    def _keep(self, aerial: TopologyState, places: Tensor, indoors: Tensor) -> None:
        self._topology.take(aerial)
        self._aerial._topology.take(aerial)  # So that its own `draw` and `rays` describe the UAVs.
        self._users.keep(self._ground, places, indoors)

    def __call__(
        self,
        batch_size: Any = None,
        num_time_steps: Any = None,
        sampling_frequency: Any = None,
        *,
        num_time_samples: Any = None,
    ) -> tuple[Tensor, Tensor]:
        """``a`` and ``tau``. As with ``UMa``, the batch is the topology's, whatever is asked."""
        given = batch_size, num_time_steps, sampling_frequency, num_time_samples
        self._users.claim(self._ground)
        flies, samples, rate = self._prepare(*given)
        a, tau = execution.foreign(self._ground, samples, rate)[:2]
        return self._merged(flies, samples, rate, a, tau)

    @entry
    def reset_topology(self) -> None:
        """Forgets the topology. Sionna 2 needs this before one of another size."""
        self._users.claim(self._ground)
        self._topology.reset()
        self._aerial.reset_topology()
        self._users.forget()
        if hasattr(self._ground, "reset_topology"):
            self._ground.reset_topology()

    def allocate_topology_tensors(self, batch_size: int, num_bs: int, num_ut: int) -> None:
        """Forgets the topology, and has Sionna 2's model make room for one of this size.

        Call it before ``torch.compile(fullgraph=True)`` of a function that sets the first topology.
        """
        self.reset_topology()
        if hasattr(self._ground, "allocate_topology_tensors"):
            self._ground.allocate_topology_tensors(batch_size, num_bs, num_ut)

    @entry
    def show_topology(self, bs_index: int = 0, batch_index: int = 0) -> None:
        """As ``aerial.show_topology``, with the ground users too."""
        flies, (places, indoors) = self.is_aerial, self._restore()
        with self._lent_topology():
            users, stations, los = overview(self._aerial, bs_index, batch_index)
        flies, places, indoors = (xp.to_numpy(x)[batch_index] for x in (flies, places, indoors))
        groups = {name: flies & x for name, x in picture.by_state(los).items()}
        groups |= {"outdoors": ~flies & ~indoors, "indoors": indoors}
        picture.show(np.hstack([places, users[:, 3:]]), stations, groups)

    @contextmanager
    def _lent_topology(self) -> Iterator[None]:
        """Gives the aerial model the network's topology for a while."""
        own, self._aerial._topology = self._aerial._topology, self._topology
        try:
            yield
        finally:
            self._aerial._topology = own

    def _flies(self, places: Tensor, indoors: Tensor) -> Tensor:
        return (places[..., 2] > self._height) & ~indoors

    def _restore(self, to_replace: bool = False) -> Any:
        if not self._users.is_set:
            raise RuntimeError("a MixedNetwork has no topology of its own: call set_topology")
        return self._users.restore(self._ground, to_replace)

    def _read_users(self, given: dict[str, Any]) -> tuple[Tensor, Tensor]:
        """Where each user is, and whether indoors, from these arguments or the earlier ones."""
        missing = [name for name in list(SIONNAS)[:6] if given[name] is None]
        if missing and not self._users.is_set:
            raise TypeError(f"as with UMa, the first topology needs {', '.join(missing)} too")
        earlier: Any = self._restore(to_replace=True) if self._users.is_set else (None, None)
        places, indoors = earlier
        if given["ut_loc"] is not None:
            places = checks.positions("ut_loc", given["ut_loc"])
        if given["in_state"] is not None:
            indoors = xp.asarray(given["in_state"])
        fits = indoors.ndim == 2 and checks.broadcast(places.shape[:2], indoors.shape)
        if places.ndim != 3 or not fits or xp.kind(indoors) != "b":
            raise ValueError(
                "ut_loc must be [batch, num_users, 3], and in_state bools [batch, num_users]; got "
                f"{list(places.shape)}, and {checks.dtype_name(indoors)} {list(indoors.shape)}"
            )
        # A copy, since Sionna 2 writes later topologies into the tensors that it was first given.
        return places, indoors | xp.zeros_like(places[..., 0], dtype=xp.bool)

    def _check_range(self, terminals: Terminals, flies: Tensor) -> None:
        """The aerial model's warnings, about the real UAVs alone."""
        if execution.is_symbolic(terminals.uav) or not (chosen := xp.to_numpy(flies)).any():
            return
        uav, station, los = terminals.known_links()
        links = np.broadcast_to(chosen[:, None], station.shape[:-1])
        uav = np.broadcast_to(uav, station.shape)
        self._aerial._check_links(uav[links], station[links], los if los is None else los[links])

    def _check_ground_users(self, height: Tensor, flies: Tensor) -> None:
        heights = execution.known(xp.where(flies, 0.0, height))
        if heights is not None and heights.max() > self._highest_user + 1e-3 and not self._warned:
            self._warned = True
            warnings.warn(
                f"a user {heights.max():g} m high goes to Sionna's {type(self._ground).__name__}, "
                f"which holds only up to {self._highest_user:g} m, since it is indoors or not "
                f"above height={self._height:g}. For a UAV, in_state must be False, as with_uavs "
                "makes it",
                stacklevel=checks.callers_level(),
            )

    def _warm_up(self) -> None:
        self._aerial._warm_up()

    @graph_step()
    def _prepare(self, *given: Any) -> tuple[Tensor, Any, Any]:
        _, samples, rate = call_arguments(*given, whole_rate=True)
        return self._flies(*self._restore()), samples, rate

    @graph_step()
    def _merged(
        self, flies: Tensor, samples: Any, rate: Any, a: Tensor, tau: Tensor
    ) -> tuple[Tensor, Tensor]:
        with self._lent_topology():
            air_a, air_tau = self._aerial(flies.shape[0], samples, rate)
        flies = flies[:, None] if self._aerial.direction == "air-to-ground" else flies[:, :, None]
        return (
            _pick(flies[:, :, None, :, None, None, None], air_a, a, 5),
            _pick(flies[..., None], air_tau, tau, 3),
        )


def _pick(flies: Tensor, aerial: Tensor, ground: Tensor, path_axis: int) -> Tensor:
    extra = xp.shape(ground)[path_axis] - aerial.shape[path_axis]
    if not isinstance(extra, int):
        aerial = xp.pad(aerial, 0, xp.maximum(extra, 0), path_axis)
        ground = xp.pad(ground, 0, xp.maximum(-extra, 0), path_axis)
    elif extra > 0:
        aerial = xp.pad(aerial, 0, extra, path_axis)
    elif extra < 0:
        ground = xp.pad(ground, 0, -extra, path_axis)
    return xp.where(flies, aerial, ground)


def _environments(ground: Any, aerial: AirGroundChannel) -> tuple[Any, Any]:
    """Each model's ``"UMa"``, ``"UMi"`` or ``"RMa"``, or None. Warns if they differ."""
    laws = [law.scenario for law in with_parts(aerial.large_scale) if isinstance(law, TR36777)]
    names = [str(x)[:3] for x in (getattr(aerial, "environment", None), *laws)]
    theirs, ours = peers.environment(ground), next((x for x in names if x in _HIGHEST_USER), None)
    if theirs and ours and theirs != ours:
        warnings.warn(
            f"ground is {theirs}, but aerial is in {ours}-AV. TR 36.777 pairs {theirs} with "
            f"{theirs}-AV: pass that as the aerial model's environment, or to its TR36777 law",
            stacklevel=checks.callers_level(),
        )
    return theirs, ours


def _check_alike(ground: Any, aerial: AirGroundChannel) -> None:
    peer, engine = peers.peer(ground), engine_of(aerial)
    carrier, direction = peer.carrier_frequency or 0.0, DIRECTIONS[peer.direction or ""]
    if math.isclose(carrier, aerial.carrier_frequency, rel_tol=1e-6):  # Sionna's may be float32.
        carrier = aerial.carrier_frequency
    settings = {"carrier_frequency": carrier, "direction": direction, "precision": ground.precision}
    for name, theirs in settings.items():
        if theirs != (ours := getattr(aerial, name)):
            raise ValueError(f"ground's {name} is {theirs}, but aerial's is {ours}")
    config, arrays = engine.model.config, peers.system_level_arrays(ground) or ()
    # A UAV's pattern may be its airframe's. But a station is the same for all its users.
    own = Array("ut_array", aerial.uav_array, config.wavelength), config.ground
    for name, array, same_end in zip(("ut_array", "bs_array"), arrays, own, strict=True):
        if not Array(name, array, config.wavelength).same_as(same_end):
            raise ValueError(
                f"ground and aerial differ in {name}: give both the same array, and aerial no "
                "ground_pattern"
            )
    lossy = engine.sampler.law is not None and aerial.enable_pathloss
    if lossy != peer.has_pathloss:
        warnings.warn(
            f"only {'aerial' if lossy else 'ground'} has path loss, so one kind of user is about "
            "100 dB too strong: give aerial a law, such as large_scale=TR36777(), and both models "
            "the same enable_pathloss",
            stacklevel=checks.callers_level(),
        )
