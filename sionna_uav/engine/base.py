"""What all models have: the shared arguments, ``set_topology`` and a call."""

import dataclasses
import functools
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from sionna_uav.antennas.array import Array
from sionna_uav.antennas.pattern import Pattern
from sionna_uav.backend import Tensor, entry, execution, graph_step, phy, xp
from sionna_uav.backend.settings import Settings
from sionna_uav.core import checks, random
from sionna_uav.core.numerics import SPEED_OF_LIGHT
from sionna_uav.engine.arguments import arguments_of, fixed_arguments, remember_arguments, shown
from sionna_uav.engine.call import Draw, Drop, Engine, Generated
from sionna_uav.engine.docstrings import show_shared_arguments
from sionna_uav.engine.evidence import CheckedChannel
from sionna_uav.engine.habits import call_arguments
from sionna_uav.engine.scenario import facing
from sionna_uav.flight.course import Course
from sionna_uav.flight.flight import Flight
from sionna_uav.flight.history import History
from sionna_uav.geometry import picture
from sionna_uav.geometry.birth_death import BirthDeath
from sionna_uav.geometry.swarm import SwarmRules
from sionna_uav.geometry.topology import Topology, TopologyState
from sionna_uav.kernel import layout
from sionna_uav.kernel.listing import RayList
from sionna_uav.large_scale.law import LargeScaleLaw, with_parts
from sionna_uav.large_scale.sampler import LargeScaleSampler
from sionna_uav.randomness.source import Randomness, Recipe
from sionna_uav.rays.config import KernelConfig
from sionna_uav.rays.link import Link
from sionna_uav.rays.model import RayModel
from sionna_uav.rays.scene import Scene


def _kept_topology(model: Any, *args: Any, **kwargs: Any) -> list[Any]:
    """What ``set_topology`` reads of the earlier topology."""
    # PyTorch 2.9 cannot compile a zip of unequal lengths.
    named = {("uav_loc", "ground_loc")[i]: x for i, x in enumerate(args[:2])} | kwargs
    return [(model._topology, TopologyState(given=model._topology.kept(args[2:], named)))]


@fixed_arguments
class AirGroundChannel(CheckedChannel):
    """A Sionna ``ChannelModel`` between UAVs and ground stations: what all our models have.

    Arguments are fixed when a model is made, and can be read as its attributes.

    Args:
        carrier_frequency: Hz. You get a warning if an array was built for a frequency that differs
            by more than 10%.
        uav_array, ground_array: A Sionna ``PanelArray``, ``AntennaArray`` or ``Antenna``. You may
            also give ``[n, 3]`` element positions, in metres in the body frame. Such elements are
            isotropic, and stay vertically polarised however the body turns. ``None`` gives one.
        direction: ``"air-to-ground"`` or ``"ground-to-air"``; or ``"uplink"`` or ``"downlink"``.
        k_factor_db: The Ricean K-factor: line-of-sight (LoS) power over all other power. It may be
            infinite. ``None`` takes it from ``large_scale``, or failing that the model's default.
        k_factor_std_db: Each link's K-factor in dB is drawn from a normal distribution with this
            standard deviation. By default 0.
        los: ``False`` makes every link NLoS: the scatterers get the power of the LoS ray and of
            the ground reflection. With the default, ``None``, each link's LoS state is drawn if the
            path-loss model has a LoS probability. Otherwise every link has LoS.
        large_scale: A path-loss model, or law, which also gives shadow fading and the LoS state.
            With the default, ``None``, the mean power is 1, unless the model has one built in.
        enable_pathloss, enable_shadow_fading: Switch those two parts of it; both are on by default.
        spatial_consistency: With ``True``, UAVs that are close to each other get similar channels
            to a base station. With ``"both"``, ground users that are close also share their LoS
            state, shadow fading and K-factor. With the default, ``False``, links are independent.
            In every case, shadow fading is constant during a call and smooth along a flight.
        always_generate_lsp: With ``False``, each link keeps its LoS state, shadow fading, K-factor
            and clusters until the next ``set_topology``, and calls draw only the fast fading. With
            the default, ``True``, every call draws everything again.
        los_coherence_distance: In flights and under spatial consistency, a LoS state then lasts for
            about this many metres. With the default, ``None``, it decorrelates over 50 m, but
            often changes again after only a few metres.
        phase_gradients: With ``False``, gradients leave out the carrier phase of each ray's length,
            which turns once a wavelength and drowns the slope of a mean rate. The channel itself
            does not change. By default ``True``.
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
    #: For each of ``link.fields``, the metres over which it decorrelates; None for shadowing's.
    field_distances: Sequence[float | None] = ()

    #: Whether all of the channel is made of rays, as flights, theory and frozen models need.
    _has_rays = True
    #: Whether its rays have random phases, over which theory takes its means.
    _is_random = True
    #: Whether a link without a line of sight still has a direct ray.
    _keeps_direct_ray = False
    #: Whether a link's state and clusters are those of its cell of space, as in a site's channel.
    _draws_by_cell = False
    _frozen_seed: int | None = None
    _engine: Engine | None = None
    _scenario_checked = False
    _longest_traced = 0.0
    _not_settings = (
        "_engine",
        "_scenario_checked",
        "_longest_traced",
        "_warned_of_range",
        "_warned",
        "_borrowing",
    )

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
        los_coherence_distance: float | None = None,
        phase_gradients: bool = True,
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
        if los_coherence_distance is not None:
            los_coherence_distance = checks.positive(
                "los_coherence_distance", los_coherence_distance
            )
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
            los_coherence_distance,
        )
        wavelength = SPEED_OF_LIGHT / self.carrier_frequency
        with execution.outside_graphs():
            uav = _array(self, "uav", uav_array, "ut_array", ut_array, wavelength)
            ground = _array(self, "ground", ground_array, "bs_array", bs_array, wavelength)
        if not isinstance(spatial_consistency, bool | np.bool_) and spatial_consistency != "both":
            raise TypeError(
                f"spatial_consistency must be True or False, or 'both'; got {spatial_consistency!r}"
            )
        self._config = KernelConfig(
            wavelength,
            uav,
            ground,
            self.rdtype,
            phase_gradients=checks.flag("phase_gradients", phase_gradients),
        )
        holds_key = not checks.flag("always_generate_lsp", always_generate_lsp)
        self._topology = Topology(self.scenario, holds_key, self._swarm_rules(), self._on_terrain)
        self._adopt(with_parts(large_scale))
        if k_factor_std_db:
            self._check_has_k()
        if los_coherence_distance is not None:
            self._check_has_state()

    def __repr__(self) -> str:
        arguments = ", ".join(f"{k}={shown(v)}" for k, v in arguments_of(self).items())
        frozen = "" if self._frozen_seed is None else f".frozen({self._frozen_seed})"
        return f"{type(self).__name__}({arguments}){frozen}"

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

    @graph_step(_kept_topology)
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
        in_car: Any = None,
    ) -> None:
        """Replaces the topology with a snapshot of the arguments.

        ``UMa``'s arguments work too, by position or by name. An argument that you leave out
        is zero. If you use any of Sionna's names, it keeps its earlier value, as in ``UMa``.

        A topology that you set eagerly also reaches functions that are already traced. One that
        you set inside a ``tf.function`` holds only for the rest of that function. One that you set
        in the body of a loop holds until it is set again, in this turn or a later one.

        Args:
            uav_loc, ground_loc: Metres east, north and up; the ground is z = 0. Like the next four,
                each is ``[3]``, ``[num, 3]`` or ``[batch, num, 3]``.
            uav_orientations, ground_orientations: Bearing, downtilt and slant in radians. At zero,
                an array faces +x.
            uav_velocities, ground_velocities: m/s.
            in_state, in_car: Bools ``[batch, num_uavs]``, all False: a UAV is in the open air.
            los: A bool, or bools ``[batch, num_stations, num_uavs]``, that set the LoS states.
                ``"random"`` lets the model draw them again.
            bs_virtual_loc: ``[batch, num_stations, num_uavs, 3]``: where each UAV sees each
                station, for wrap-around.
            bs_site_ids, spatial_consistency_track_ids, distance_2d_in, ut_spatial_region_ids:
                Accepted, as Sionna 2.2 passes them, and ignored: positions decide what links share.
        """
        named = {k: v for k, v in locals().items() if k not in ("self", "in_sionnas_order")}
        # Functions that are already traced will use it, and cannot warn.
        self._topology.take(self._topology.after(in_sionnas_order, named, self._check_range))
        if self._longest_traced and execution.eager():
            self._check_call(self._longest_traced)

    @entry
    def reset_topology(self) -> None:
        """Returns to the model's ``scenario``, so that the next topology keeps nothing."""
        self._topology.reset()

    @entry
    def show_topology(self, bs_index: int = 0, batch_index: int = 0) -> None:
        """Draws one example's terminals, with their bodies' x, y and z in red, green and blue.

        A UAV's colour shows whether it has LoS to station ``bs_index``, where that is fixed.

        Example:
            >>> from sionna_uav import TR36777Channel, random_topology
            >>> model = TR36777Channel(always_generate_lsp=False)
            >>> model.set_topology(**random_topology(1, 5, station_height=25))
            >>> model.show_topology()
        """
        uavs, stations, state = overview(self, bs_index, batch_index)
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
        return engine_of(self).rays(self._drop(Randomness.of_call, seed), batch_size)

    @property
    @entry
    def num_paths(self) -> int:
        """The length of the path axis."""
        return engine_of(self).model.num_paths

    @entry
    def fly(
        self,
        uav: Any,
        ground: Any,
        batch_size: int = 1,
        seed: int | None = None,
        step: float | None = None,
        *,
        same_clusters: bool = False,
    ) -> Flight:
        """One continuous channel along trajectories. The model's topology plays no part.

        Args:
            uav, ground: A ``Trajectory``, a point ``[3]`` whose array faces +x, or a list of these.
            batch_size: The number of independent realisations.
            seed: Repeats the flight. By default, one is drawn from Sionna's generator.
            step: Seconds by which each call moves the clock on; by default, the call's length.
            same_clusters: Gives the whole batch the first example's clusters, each with rays of its
                own, so that a mean over the batch estimates ``theory``'s local statistics. In a
                model with random fields of its own, the batch also shares shadowing, K and state.
        """
        if not execution.eager():
            raise RuntimeError("fly builds tables: call it eagerly, and use the flight in a graph")
        size = checks.count("batch_size", batch_size), checks.flag("same_clusters", same_clusters)
        step = None if step is None else checks.number("step", step, 0)
        course = Course(uav, ground, self._topology.rules, self._on_terrain)
        engine = engine_of(self)
        seed = self._frozen_seed if seed is None else checks.seed(seed)
        seed = random.fresh_seed() if seed is None else seed
        shape = engine.layout(course.num_uavs, course.num_stations, course.is_swarm or None)
        return Flight(
            self, seed, functools.partial(self._history, course, seed, *size), shape, step
        )

    @entry
    def frozen(self, seed: int) -> "AirGroundChannel":
        """A model of the same kind, whose channel is a function of the two ends' positions.

        Use it where each position is chosen as you go, as by an agent or an optimiser. The same
        positions always give the same channel, and a small step of either end turns each ray's
        phase as its Doppler shift would. Each example of a batch is a world of its own, and
        ``draw(..., seed=)`` gives other worlds. Links share all that they do with
        ``spatial_consistency="both"``.

        The scatterers are drawn anew where a terminal crosses into another cell of space, which on
        a straight route happens about every 16 m. A flight has no such jumps.

        Example:
            >>> world = TESR().frozen(seed=7)
            >>> world.set_topology(uav_loc=[200, 0, 80], ground_loc=[0, 0, 1.5])
            >>> print(np.array_equal(world(4, 1, 1e3)[0], world(4, 1, 1e3)[0]))
            True
        """
        world = phy.shallow_copy(self)
        world._frozen_seed, world._engine = checks.seed(seed), None
        changed = {"spatial_consistency": "both", "always_generate_lsp": True}
        world._arguments = self._arguments | changed
        world._config = dataclasses.replace(self._config, frozen=True)
        world._topology = self._topology.fresh_copy(False, world._swarm_rules())
        if self._topology.eager is not None:
            world._topology.take(self._topology.give())
        return world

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
        return engine_of(self).call(self._drop(Randomness.of_call, seed), batch_size, samples, step)

    def _drop(self, randomness: Callable[..., Randomness], seed: Any) -> Drop:
        """The present topology, with the keys that ``randomness`` makes of this seed."""
        topology = self._topology
        due = topology.is_placeholder and not self._scenario_checked
        if due and topology.eager is not None and not execution.is_symbolic(topology.eager.uav):
            with execution.outside_graphs(on_device=True):
                self._check_scenario(*topology.eager.known_links()[:2])
            self._scenario_checked = True
        terminals = topology.get()
        held_key = terminals.key[0, 0] if topology.holds_key else None
        return Drop(terminals, randomness(self._recipe(), held_key, seed), Settings(self))

    def _recipe(self) -> Recipe:
        consistency = self._arguments["spatial_consistency"]
        fields = self._sampler.fields(self.field_distances)
        return Recipe(fields, consistency, self._frozen_seed, self._draws_by_cell)

    def _history(self, course: Course, seed: int, batch_size: int, same_clusters: bool) -> History:
        """A flight's tables, for the model as it is now."""
        engine, randomness = engine_of(self), Randomness.of_call(self._recipe(), None, seed)
        history = History(
            engine.model, engine.sampler, course, randomness, batch_size, same_clusters
        )
        places = course.milestones.numpy()
        self._check_links(places[..., :3], places[..., 3:], chance=history.chance, flown=True)
        return history

    @entry
    def _warm_up(self) -> None:
        _ = engine_of(self).model.template

    def _set_rays(self, xpr_db: float, **others: Any) -> None:
        leakage = 10 ** (-checks.number("xpr_db", xpr_db, -100, allow_inf=True) / 10)
        self._config = dataclasses.replace(self._config, leakage=leakage, **others)

    def _takes_laws_k(self) -> bool:
        """Whether a law's K, if it has one, goes before the model's own."""
        return True

    def _swarm_rules(self) -> SwarmRules:
        """Whether the same terminals may be at both ends."""
        return SwarmRules()

    def _check_has_state(self) -> None:
        law = self.large_scale
        if self._sampler.los is not None or not (law.has_state if law else self._draws_by_cell):
            raise ValueError(
                f"los_coherence_distance shapes a random LoS state, which this "
                f"{type(self).__name__} does not have: leave out los, and give it a large_scale "
                "with a LoS probability, such as TR36777()"
            )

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


remember_arguments(AirGroundChannel)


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
    made, num_fields = model._engine and model._engine.model, len(model.field_distances)
    wanted = model.rdtype, model.birth_death, num_fields
    if not made or (made.config.dtype, made.birth_death, made.num_fields) != wanted:
        config, sampler = dataclasses.replace(model._config, dtype=model.rdtype), model._sampler
        states = (1.0, 0.0) if sampler.draws_state else (float(sampler.los is not False),)
        rays = RayModel(
            config, model.scene, model.birth_death, states, sampler.some_k_db, num_fields
        )
        model._engine = Engine(rays, sampler, model.direction, model._topology.rules.allow_swarm)
    assert model._engine is not None
    return model._engine


def present_drop(model: AirGroundChannel, seed: int) -> Drop:
    """For what describes a model: its held drop or frozen world, or else the draw of this seed."""
    return model._drop(Randomness.of_drop, seed)


@entry
def listed_drop(model: AirGroundChannel, batch_size: Any, seed: int) -> tuple[Any, ...]:
    """The rays, the large-scale values and the terminals of the ``present_drop``."""
    engine, drop = engine_of(model), present_drop(model, seed)
    links = engine.call(drop, batch_size, 1, layout.time_step(1.0)).draw.links
    return engine.rays(drop, batch_size), links, drop.terminals


def keeps_its_drop(model: AirGroundChannel) -> bool:
    """Whether all calls at one topology have the same states, shadowing and clusters."""
    return model._topology.holds_key or model._frozen_seed is not None


def overview(model: AirGroundChannel, bs_index: int, batch_index: int) -> list[np.ndarray]:
    """One example's UAVs and stations, and the UAVs' states toward one station, or UNSET."""
    engine, drop = engine_of(model), present_drop(model, 0)
    terminals = drop.terminals
    (num_uavs, num_stations), batch = terminals.counts, terminals.uav.shape[0]
    station = checks.index("bs_index", bs_index, num_stations)
    example = checks.index("batch_index", batch_index, batch)
    state = terminals.pairs[..., 3]
    if keeps_its_drop(model) or not engine.sampler.draws_state:
        chunk, values = engine.links(drop, batch)
        los = values.los
        if engine.model.template.scene.links is not None:
            los = chunk.reported(engine.model.scene_of(chunk))[-1]
        state = xp.reshape(los, [batch, num_stations, num_uavs])
    return [xp.to_numpy(x)[example] for x in (*terminals[:2], state[:, station])]
