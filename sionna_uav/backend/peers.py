"""What we need to know of Sionna's arrays and models, which takes some of their private names.

``state.PeerTopology`` also saves a system-level model's private attributes, and ``phy`` its device.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sionna.phy import channel, config
from sionna.phy.channel import tr38901

from sionna_uav.backend import execution, phy, xp


class Panel(NamedTuple):
    """A ``PanelArray``: for each polarisation, its element and that element's indices."""

    positions: np.ndarray
    wavelength: float
    elements: list[Any]
    indices: list[np.ndarray]


class Peer(NamedTuple):
    """A channel model before any draw. None is unknown.

    Attributes:
        direction: ``"uplink"`` or ``"downlink"``.
        antennas: How many receive, and how many transmit.
        lossy: Whether it has path loss or shadowing.
        one_link: Whether it has no topology, and draws any batch of single links.
        links: The batch, receivers and transmitters of its topology; empty while that is to come.
    """

    carrier_frequency: float | None = None
    direction: str | None = None
    antennas: tuple[int | None, ...] = (None, None)
    los: bool = False
    lossy: bool = False
    one_link: bool = False
    links: tuple[int | None, ...] | None = None
    has_pathloss: bool = False


def is_channel_model(value: Any) -> bool:
    return isinstance(value, channel.ChannelModel)


def is_handheld(array: Any) -> bool:
    """Whether it is Sionna 2.2's ``HandheldUTArray``, with a field for each port."""
    return isinstance(array, getattr(tr38901, "HandheldUTArray", ()))


def panel(array: Any) -> Panel | None:
    """None for anything but a ``PanelArray``."""
    if not isinstance(array, tr38901.PanelArray):
        return None
    numbers = (1, 2) if array.polarization == "dual" else (1,)
    return Panel(
        xp.to_numpy(array.ant_pos).astype(float),
        float(xp.to_numpy(array._lambda_0)),
        [getattr(array, f"ant_pol{n}") for n in numbers],
        [xp.to_numpy(getattr(array, f"ant_ind_pol{n}")) for n in numbers],
    )


def peer(model: Any) -> Peer:
    if isinstance(model, tr38901.SystemLevelChannel):
        return _system_level(model._scenario)
    antennas = tuple(_antennas(model, end) for end in ("rx", "tx"))
    if not isinstance(model, tr38901.TDL | tr38901.CDL):
        return Peer(antennas=antennas)
    # Sionna 2's CDL has none of Sionna 1's properties.
    los = model._has_los if hasattr(model, "_has_los") else _number(model.los)
    carrier = _number(model._carrier_frequency)
    return Peer(carrier, getattr(model, "_direction", None), antennas, bool(los), one_link=True)


def system_level_arrays(model: Any) -> tuple[Any, Any] | None:
    """The users' array and the stations'. None for anything but a model such as ``UMa``."""
    if not isinstance(model, tr38901.SystemLevelChannel):
        return None
    return model._scenario.ut_array, model._scenario.bs_array


def environment(model: Any) -> str | None:
    """``"UMa"``, ``"UMi"`` or ``"RMa"``, for Sionna's model of that name or a subclass."""
    kinds = {name: getattr(tr38901, f"{name}Scenario") for name in ("UMa", "UMi", "RMa")}
    return next((name for name, kind in kinds.items() if isinstance(model._scenario, kind)), None)


def state_argument(model: Any, los: Any) -> Any:
    """``los`` as a system-level model's ``set_topology`` takes it: it knows no lists or arrays."""
    if los is None or isinstance(los, bool | str):
        return los
    state = xp.asarray(los)
    if state.ndim == 0:
        return los if (known := execution.known(state)) is None else bool(known)
    if not hasattr(model, "reset_topology"):
        raise ValueError("Sionna 1's models take one state for all links: pass los=True or False")
    return state


def _system_level(scenario: Any) -> Peer:
    order = 1 if scenario.direction == "uplink" else -1
    links: tuple[Any, ...] = ()
    los = False
    # Its state is part of its topology, which may still be to come.
    if scenario._ut_loc is not None:
        ends = (scenario._bs_loc.shape[1], scenario._ut_loc.shape[1])
        links, requested = (scenario._ut_loc.shape[0], *ends[::order]), scenario._requested_los
        los = requested is None or bool(np.any(execution.known(requested)))
    antennas = [_number(x.num_ant) for x in (scenario.bs_array, scenario.ut_array)]
    lossy = scenario.pathloss_enabled or scenario.shadow_fading_enabled
    carrier = _number(scenario.carrier_frequency)
    ends, pathloss = tuple(antennas[::order]), scenario.pathloss_enabled
    return Peer(carrier, scenario.direction, ends, los, lossy, False, links, pathloss)


def _antennas(model: Any, end: str) -> int | None:
    array = getattr(model, f"_{end}_array", None)
    count = getattr(model, f"num_{end}_ant", getattr(model, f"_num_{end}_ant", None))
    return _number(count if array is None else getattr(array, "num_ant", None))


def _number(value: Any) -> Any:
    found = None if value is None else execution.known(value)
    return None if found is None else found.item()


def settings(value: Any) -> dict[str, Any] | None:
    """What describes an array, a TDL or a CDL in a data set. None for anything else."""
    if isinstance(value, tr38901.PanelArray):
        names: tuple[str, ...] = ("polarization", "polarization_type", "ant_pos", "ant_ind_pol1")
        pattern = getattr(value.ant_pol1, "_pattern", None)
        found = {name: getattr(value, name) for name in names}
        return {"type": "PanelArray", "antenna_pattern": pattern, **found}
    if is_handheld(value):
        names = ("polarization", "polarization_type", "ant_pos", "antenna_pattern")
        found = {name: getattr(value, name) for name in (*names, "port_power_offsets_db")}
        return {"type": "HandheldUTArray", **found}
    if isinstance(value, tr38901.TDL | tr38901.CDL):
        if hasattr(value, "delays"):
            powers = value.mean_powers if isinstance(value, tr38901.TDL) else value.powers
            delays = value.delays
        else:
            delays, powers = value._delays, value._powers
        speeds = [value._min_speed, value._max_speed]
        name = type(value).__name__
        return {"type": name, "delays": delays, "powers": powers, "speeds": speeds}
    return None


def cdl_table(model: str) -> dict[str, Any]:
    """A table of TR 38.901 7.7.1, as Sionna ships it. Sionna 2 has a folder for each release."""
    folder = Path(tr38901.__file__).parent / "models"
    return json.loads(min(folder.rglob(f"CDL-{model}.json")).read_text())


@contextmanager
def generators_at(seed: int, shard: int) -> Iterator[None]:
    """All of Sionna's generators on this shard's own streams, and put back afterward."""
    words = np.random.SeedSequence(seed, spawn_key=[shard]).generate_state(5, np.uint64)
    np_rng, py_rng = config.np_rng.bit_generator, config.py_rng
    saved = np_rng.state, py_rng.getstate()
    np_rng.state = type(np_rng)(int(words[3])).state
    py_rng.seed(int(words[4]))
    try:
        with phy.generator_at(words[:3]):
            yield
    finally:
        np_rng.state = saved[0]
        py_rng.setstate(saved[1])
