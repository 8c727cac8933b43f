"""What all models have: the shared arguments, ``set_topology`` and a call."""

import dataclasses
import warnings
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from sionna_uav.antennas.array import Array
from sionna_uav.antennas.pattern import Pattern
from sionna_uav.backend import Tensor, entry, execution, graph_step, xp
from sionna_uav.core import checks, random
from sionna_uav.core.numerics import SPEED_OF_LIGHT
from sionna_uav.engine.arguments import arguments_of, fixed_arguments, remember_arguments, shown
from sionna_uav.engine.call import Draw, Engine, Generated
from sionna_uav.engine.docstrings import show_shared_arguments
from sionna_uav.engine.habits import LikeUMa, call_arguments
from sionna_uav.engine.scenario import facing
from sionna_uav.geometry import picture, swarm
from sionna_uav.geometry.birth_death import BirthDeath
from sionna_uav.geometry.terminals import Terminals
from sionna_uav.geometry.topology import Topology
from sionna_uav.kernel import layout
from sionna_uav.kernel.listing import RayList
from sionna_uav.large_scale.law import LargeScaleLaw, settings_of, with_parts
from sionna_uav.large_scale.sampler import LargeScaleSampler
from sionna_uav.rays.config import KernelConfig
from sionna_uav.rays.model import RayModel
from sionna_uav.rays.scene import Link, Scene


def topology_state(model: Any, *args: Any, **kwargs: Any) -> dict[str, Any]:
    """What ``set_topology`` reads of the earlier topology, and what it replaces."""
    named = dict(zip(("uav_loc", "ground_loc"), args, strict=False)) | kwargs
    return {
        "_topology._store.given": model._topology.kept(args[2:], named),
        "_topology._store.eager": None,
        "_topology.in_sionnas_style": None,
    }


@fixed_arguments
class AirGroundChannel(LikeUMa):
    """A Sionna ``ChannelModel`` between UAVs and ground stations: what all our models have.

    Arguments are fixed when a model is made, and can be read as its attributes.

    Args:
        carrier_frequency: Hz. An array that was built for one over 10% away warns.
        uav_array, ground_array: A Sionna ``PanelArray``, ``AntennaArray`` or ``Antenna``. Or
            ``[n, 3]`` positions in metres in the body frame, of isotropic elements that stay
            vertically polarised however the body turns. ``None`` is one such element.
        direction: ``"air-to-ground"`` or ``"ground-to-air"``; or ``"uplink"`` or ``"downlink"``.
        k_factor_db: Line-of-sight power over all other power; ±inf is allowed. ``None`` takes it
            from ``large_scale`` if that has a K law, and else is the model's default.
        k_factor_std_db: Makes each link's K in dB normal about that K, with this deviation. By
            default 0.
        los: ``False`` gives the power of the line of sight and the reflection to the scatterers.
            The default, ``None``, draws each link's state if the law has one, and else is ``True``.
        large_scale: A law for path loss, shadowing and K. With the default, ``None``, the mean
            power is 1, unless the model has a law of its own.
        enable_pathloss, enable_shadow_fading: Switches for those parts of the law; on by default.
        spatial_consistency: Links share what their positions make them share, within an example.
            With ``True``, UAVs around one mast do. With ``"both"``, state, shadowing and K are one
            field over both ends, so users under one UAV share them too. By default ``False``.
        always_generate_lsp: With ``False``, each link keeps its state, shadowing, K and clusters
            until the next ``set_topology``, and calls draw only the rays within those. By default
            ``True``: every call draws all anew.
        uav_pattern, ground_pattern: A ``Pattern`` that multiplies each element's field.
        ut_array, bs_array: Sionna's names for the arrays.
        precision: ``"single"`` or ``"double"``; by default Sionna's ``config.precision``.
        device: Under Sionna 2, where it computes; by default ``config.device``.
    """

    #: The K-factor where neither the user nor the law gives one.
    default_k_factor_db: ClassVar[float | None] = 10.0
    #: The arguments of ``set_topology`` that hold until it is called.
    scenario: ClassVar[Mapping[str, Any]] = facing()

    #: Makes ``link.population`` hold clusters that are born and die.
    birth_death: BirthDeath | None = None

    #: Whether a link without a line of sight still has a direct ray.
    _keeps_direct_ray = False
    _held = ("_topology._store.eager", "_topology.in_sionnas_style", *LikeUMa._held)
    _engine: Engine | None = None
    _scenario_checked = False
    _longest_traced = 0.0
    _warned_of_range = False

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        remember_arguments(cls)
        show_shared_arguments(cls)

    def __init__(
        self,
        carrier_frequency: float = 2e9,
        uav_array: Any = None,
        ground_array: Any = None,
        direction: str = "air-to-ground",
        *,
        k_factor_db: float | None = None,
        k_factor_std_db: float = 0.0,
        los: bool | None = None,
        large_scale: LargeScaleLaw | None = None,
        enable_pathloss: bool = True,
        enable_shadow_fading: bool = True,
        spatial_consistency: bool | str = False,
        always_generate_lsp: bool = True,
        uav_pattern: Pattern | None = None,
        ground_pattern: Pattern | None = None,
        ut_array: Any = None,
        bs_array: Any = None,
        precision: str | None = None,
        device: Any = None,
    ) -> None:
        super().__init__(precision, device)
        if not isinstance(large_scale, LargeScaleLaw | None):
            raise TypeError(
                "large_scale must be a law, such as ElevationAware(), or an instance of your own "
                f"subclass of LargeScaleLaw; got {large_scale!r}"
            )
        if k_factor_db is not None:
            k_factor_db = checks.number("k_factor_db", k_factor_db, allow_inf=True)
        self._direction = layout.DIRECTIONS[
            checks.choice("direction", direction, layout.DIRECTIONS)
        ]
        self._sampler = LargeScaleSampler(
            large_scale,
            checks.carrier(carrier_frequency),
            k_factor_db,
            self.default_k_factor_db,
            None if los is None else checks.flag("los", los),
            checks.flag("enable_pathloss", enable_pathloss),
            checks.flag("enable_shadow_fading", enable_shadow_fading),
            checks.number("k_factor_std_db", k_factor_std_db, 0),
            self._takes_laws_k(),
        )
        wavelength = SPEED_OF_LIGHT / self.carrier_frequency
        with execution.outside_graphs():
            uav = _array(self, "uav", uav_array, "ut_array", ut_array, wavelength)
            ground = _array(self, "ground", ground_array, "bs_array", bs_array, wavelength)
        if not isinstance(spatial_consistency, bool | np.bool_) and spatial_consistency != "both":
            raise TypeError(
                f"spatial_consistency must be True or False, or 'both'; got {spatial_consistency!r}"
            )
        self._config = KernelConfig(wavelength, uav, ground, self.rdtype)
        holds_key = not checks.flag("always_generate_lsp", always_generate_lsp)
        self._topology = Topology(self.scenario, holds_key, self._swarm_refusal())
        self._adopt(with_parts(large_scale), uav_pattern, ground_pattern)
        if k_factor_std_db:
            self._check_has_k()

    def __repr__(self) -> str:
        arguments = ", ".join(f"{k}={shown(v)}" for k, v in arguments_of(self).items())
        return f"{type(self).__name__}({arguments})"

    @property
    def carrier_frequency(self) -> float:
        """Hz."""
        return self._sampler.carrier_frequency

    @property
    def direction(self) -> str:
        """``"air-to-ground"`` or ``"ground-to-air"``."""
        return self._direction

    @property
    def large_scale(self) -> LargeScaleLaw | None:
        """The large-scale law."""
        return self._arguments["large_scale"]

    @abstractmethod
    def scene(self, link: Link) -> Scene:
        """Where the link's scatterers are, and how its power is shared."""

    @graph_step(topology_state)
    def set_topology(
        self,
        uav_loc: Any = None,
        ground_loc: Any = None,
        *in_sionnas_order: Any,
        uav_orientations: Any = None,
        ground_orientations: Any = None,
        uav_velocities: Any = None,
        ground_velocities: Any = None,
        ut_loc: Any = None,
        bs_loc: Any = None,
        ut_orientations: Any = None,
        bs_orientations: Any = None,
        ut_velocities: Any = None,
        in_state: Any = None,
        los: Any = None,
        bs_virtual_loc: Any = None,
        bs_site_ids: Any = None,
        spatial_consistency_track_ids: Any = None,
        distance_2d_in: Any = None,
        ut_spatial_region_ids: Any = None,
    ) -> None:
        """Replaces the topology with a snapshot of the arguments.

        ``UMa``'s arguments work too, by position or by name. What is left out is zero, but a
        call that uses any of Sionna's names keeps it from the earlier topology, as ``UMa`` does.

        Set eagerly, the topology also reaches functions that are already traced. Set inside a
        ``tf.function``, it holds for the rest of that function only. Set in the body of a loop,
        it holds for the rest of the body, and for the next turn.

        Args:
            uav_loc, ground_loc: Metres east, north and up; the ground is z = 0. Like the next four,
                each is ``[3]``, ``[num, 3]`` or ``[batch, num, 3]``.
            uav_orientations, ground_orientations: Bearing, downtilt and slant in radians. At zero,
                an array faces +x.
            uav_velocities, ground_velocities: m/s.
            in_state: Bools ``[batch, num_uavs]``, all False: no UAV is indoors.
            los: A bool, or bools ``[batch, num_stations, num_uavs]``, in place of the model's own
                state; ``"random"`` returns to that.
            bs_virtual_loc: ``[batch, num_stations, num_uavs, 3]``: where each UAV sees each
                station, for wrap-around.
            bs_site_ids, spatial_consistency_track_ids, distance_2d_in, ut_spatial_region_ids:
                Sionna 2.2's. They change nothing, since positions decide what links share.
        """
        named = {k: v for k, v in locals().items() if k not in ("self", "in_sionnas_order")}
        # Functions that are already traced will use it, and cannot warn.
        self._topology.set(in_sionnas_order, named, self._check_range)
        if self._longest_traced and execution.eager():
            self._check_call(self._longest_traced)

    @entry
    def reset_topology(self) -> None:
        """Returns to the model's ``scenario``, so that the next topology keeps nothing."""
        self._topology.reset()

    @entry
    def show_topology(self, bs_index: int = 0, batch_index: int = 0) -> None:
        """Draws one example's terminals, with their bodies' x, y and z in red, green and blue.

        A UAV's colour tells its state toward station ``bs_index``, unless each call draws that.

        Example:
            >>> from sionna_uav import TR36777Channel, random_topology
            >>> model = TR36777Channel(always_generate_lsp=False)
            >>> model.set_topology(**random_topology(1, 5, station_height=25))
            >>> model.show_topology()
        """
        uavs, stations, state = engine_of(self).overview(bs_index, batch_index)
        picture.show(uavs, stations, picture.by_state(state))

    @graph_step()
    def __call__(
        self,
        batch_size: Any = None,
        num_time_steps: Any = None,
        sampling_frequency: Any = None,
        *,
        num_time_samples: Any = None,
    ) -> tuple[Tensor, Tensor]:
        """A fresh draw at the times n/``sampling_frequency``.

        Like ``UMa``, it may be called with only the last two, the frequency being a float.
        After a topology in Sionna's style, by its names or its order, that may be an int too.

        Args:
            batch_size: An int or a tensor; ``None`` is the topology's.
            num_time_steps: The number of samples.
            sampling_frequency: Hz.
            num_time_samples: ``UMa``'s name for ``num_time_steps``.

        Returns:
            ``a [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_paths, num_time_steps]``, and
            ``tau [batch, num_rx, num_tx, num_paths]`` in seconds after the direct path, at time 0.
            A call gives at most 2³¹ coefficients.
        """
        given = batch_size, num_time_steps, sampling_frequency, num_time_samples
        a, tau, _ = self.draw(*call_arguments(*given, whole_rate=self._topology.in_sionnas_style))
        return a, tau

    @graph_step()
    def draw(
        self, batch_size: Any, num_time_steps: Any, sampling_frequency: Any, *, seed: Any = None
    ) -> Draw:
        """A call, with each link's large-scale values: ``links``, ``[batch, num_rx, num_tx]``.

        A ``seed`` stands in for Sionna's generator, and gives one channel under either Sionna.
        """
        return self._generate(batch_size, num_time_steps, sampling_frequency, seed).draw

    @graph_step()
    def rays(self, batch_size: Any, seed: Any = None) -> RayList:
        """The rays behind ``draw(..., seed=seed)``, at its start."""
        return engine_of(self).rays(batch_size, *self._key_and_settings(seed))

    def _generate(
        self, batch_size: Any, num_time_steps: Any, sampling_frequency: Any, seed: Any
    ) -> Generated:
        samples = layout.size_argument("num_time_steps", num_time_steps)
        step = layout.time_step(sampling_frequency)
        if isinstance(samples, int) and step.known is not None:
            duration = (samples - 1) * step.known
            self._check_call(duration)
            if not execution.eager():
                self._longest_traced = max(self._longest_traced, duration)
        engine, settings = engine_of(self), self._key_and_settings(seed)
        with self._shortcut(
            settings_of(self.large_scale) is not None, *(self._topology.eager or ())
        ):
            return engine.call(batch_size, samples, step, *settings)

    def _key_and_settings(self, seed: Any) -> tuple[Tensor, bool, Any]:
        terminals = self._topology.eager
        due = self._topology.is_placeholder and not self._scenario_checked
        if due and terminals is not None and not execution.is_symbolic(terminals.uav):
            with execution.outside_graphs(on_device=True):
                self._sampler.check_placeholder(*terminals.known_links()[:2])
            self._scenario_checked = True
        key = random.fresh_key() if seed is None else random.key_of(checks.seed(seed))
        laws = map(execution.fingerprint, with_parts(self.large_scale))
        held = seed is None and self._topology.holds_key
        return key, held, (execution.fingerprint(self, False), *laws)

    @entry
    def _warm_up(self) -> None:
        _ = engine_of(self).model.template

    def _set_rays(self, xpr_db: float, **others: Any) -> None:
        leakage = 10 ** (-checks.number("xpr_db", xpr_db, -100, allow_inf=True) / 10)
        self._config = dataclasses.replace(self._config, leakage=leakage, **others)

    def _takes_laws_k(self) -> bool:
        """Whether a law's K, if it has one, goes before the model's own."""
        return True

    def _swarm_refusal(self) -> str:
        """Why the same terminals cannot be at both ends. Empty if they can."""
        return swarm.REFUSAL

    def _check_has_k(self) -> None:
        with execution.outside_graphs(on_device=True):
            ends = (
                xp.asarray(self.scenario[f"{x}_loc"], dtype=xp.float64) for x in ("uav", "ground")
            )
            k_db = self._sampler.median_k_factor_db(*ends)
        if k_db is None:
            raise ValueError(
                f"k_factor_std_db varies a K that this {type(self).__name__} does not have: give "
                "k_factor_db too"
            )

    def _check_call(self, duration: float) -> None:
        """A model's own warnings about a call that lasts so many seconds."""

    def _outside(self, uav_loc: np.ndarray, ground_loc: np.ndarray) -> str:
        """How these links are outside the model's own evidence, if they are."""
        return ""

    def _check_range(self, terminals: Terminals) -> None:
        if not execution.is_symbolic(terminals.uav):
            self._check_links(*terminals.known_links())

    def _check_links(
        self, uav: np.ndarray, ground: np.ndarray, los: Any = None, *, flown: bool = False
    ) -> None:
        with execution.outside_graphs(on_device=True):
            self._sampler.check(uav, ground, los)
        # Where a swarm is possible, the two ends are alike.
        reason = self._topology.swarm_refusal and _exchanged(uav, ground, flown)
        reason = reason or self._outside(uav, ground)
        if reason and not self._warned_of_range:
            self._warned_of_range = True
            warnings.warn(
                f"{type(self).__name__} is used outside its range: {reason}",
                stacklevel=checks.callers_level(),
            )


remember_arguments(AirGroundChannel)


def _exchanged(uav: np.ndarray, ground: np.ndarray, flown: bool) -> str:
    """Why a link's two ends seem to be exchanged, if they do."""
    height, mast = uav[..., 2], ground[..., 2]
    if flown:  # A flight may well take off beside a tall mast.
        height, mast = height.max(-1), mast.max(-1)
    if not ((height < 3) & (mast > 50)).any():
        return ""
    return (
        f"a UAV is {height.min():g} m high and a station {mast.max():g} m, which puts the "
        "scatterers in the air. ut_loc is always the UAV: for a flying base station, pass it as "
        "uav_loc and the users as ground_loc"
    )


def _array(model: Any, side: str, ours: Any, alias: str, theirs: Any, wavelength: float) -> Array:
    name = f"{side}_array"
    if theirs is not None:
        if ours is not None:
            raise TypeError(f"{name} and {alias} are the same argument: give only one")
        ours = model._arguments[name] = theirs
        name = alias
    if not isinstance(pattern := model._arguments[f"{side}_pattern"], Pattern | None):
        raise TypeError(
            f"{side}_pattern must be a Pattern, such as Pattern.from_file(path); got {pattern!r}"
        )
    return Array(name, ours, wavelength, pattern)


def engine_of(model: AirGroundChannel) -> Engine:
    """The model's working parts, put together once its constructors have run."""
    made = model._engine and model._engine.model
    if not made or (made.config.dtype, made.birth_death) != (model.rdtype, model.birth_death):
        config, sampler = dataclasses.replace(model._config, dtype=model.rdtype), model._sampler
        states = (1.0, 0.0) if sampler.draws_state else (float(sampler.los is not False),)
        rays = RayModel(config, model.scene, model.birth_death, states)
        shares = model._arguments["spatial_consistency"]
        model._engine = Engine(rays, sampler, model._topology, model.direction, shares)
    assert model._engine is not None
    return model._engine
