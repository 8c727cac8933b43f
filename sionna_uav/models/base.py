"""What all models have: the shared arguments, ``set_topology`` and a call."""

import dataclasses
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

from sionna_uav.backend import ChannelModel, Tensor, entry, execution
from sionna_uav.core import checks, random
from sionna_uav.core.numerics import SPEED_OF_LIGHT
from sionna_uav.geometry.lives import BirthDeath
from sionna_uav.geometry.terminals import Terminals, checked_terminals
from sionna_uav.geometry.topology import Topology
from sionna_uav.large_scale.budget import Budget
from sionna_uav.large_scale.law import LargeScaleLaw
from sionna_uav.models.arguments import arguments_of, fixed_arguments, remember_arguments, shown
from sionna_uav.models.engine import Draw, Engine, Generated
from sionna_uav.models.scenario import facing
from sionna_uav.rays import layout
from sionna_uav.rays.antennas import Array
from sionna_uav.rays.kernel import Radio
from sionna_uav.rays.render import Renderer
from sionna_uav.rays.scene import Link, Scene


@fixed_arguments
class AirGroundChannel(ChannelModel):
    """A channel between UAVs and ground stations.

    Args:
        carrier_frequency: Hz.
        uav_array, ground_array: A Sionna ``PanelArray``, ``AntennaArray`` or ``Antenna``. Or
            ``[n, 3]`` positions in metres in the body frame, of isotropic elements that stay
            vertically polarised however the body turns. ``None`` is one such element.
        direction: ``"air-to-ground"`` or ``"ground-to-air"``.
        k_factor_db: Line-of-sight power over all other power; ±inf is allowed. ``None`` takes it
            from ``large_scale`` if that has a K law, and else is the model's default.
        los: ``False`` removes the line of sight and the reflection. ``None`` draws the state for
            each link if ``large_scale`` has one, and else is ``True``.
        large_scale: A law for path loss, shadowing and K. With ``None``, the mean power is 1.
        enable_pathloss, enable_shadow_fading: Switches for those two parts of the law.
        precision: ``"single"`` or ``"double"``; by default Sionna's ``config.precision``.
        device: Under Sionna 2, where it computes; by default ``config.device``.
    """

    #: The K-factor where neither the user nor the law gives one.
    default_k_factor_db: ClassVar[float | None] = 10.0
    #: The arguments of ``set_topology`` that hold until it is called.
    scenario: ClassVar[Mapping[str, Any]] = facing()

    #: Makes ``link.population`` hold clusters that are born and die.
    birth_death: BirthDeath | None = None

    _engine: Engine | None = None
    _checked: Terminals | None = None
    _longest_traced = 0.0

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        remember_arguments(cls)

    def __init__(
        self,
        carrier_frequency: float = 2e9,
        uav_array: Any = None,
        ground_array: Any = None,
        direction: str = "air-to-ground",
        *,
        k_factor_db: float | None = None,
        los: bool | None = None,
        large_scale: LargeScaleLaw | None = None,
        enable_pathloss: bool = True,
        enable_shadow_fading: bool = True,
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
        self._budget = Budget(
            large_scale,
            checks.carrier(carrier_frequency),
            k_factor_db,
            self.default_k_factor_db,
            None if los is None else checks.flag("los", los),
            checks.flag("enable_pathloss", enable_pathloss),
            checks.flag("enable_shadow_fading", enable_shadow_fading),
        )
        wavelength = SPEED_OF_LIGHT / self.carrier_frequency
        with execution.outside_graphs():
            uav = Array("uav_array", uav_array, wavelength)
            ground = Array("ground_array", ground_array, wavelength)
        self._radio = Radio(wavelength, uav, ground, self.rdtype)
        self._topology = Topology(self.scenario)
        self._adopt(large_scale)

    def __repr__(self) -> str:
        arguments = ", ".join(f"{k}={shown(v)}" for k, v in arguments_of(self).items())
        return f"{type(self).__name__}({arguments})"

    @property
    def carrier_frequency(self) -> float:
        """Hz."""
        return self._budget.carrier_frequency

    @property
    def direction(self) -> str:
        """``"air-to-ground"`` or ``"ground-to-air"``."""
        return self._direction

    @property
    def large_scale(self) -> LargeScaleLaw | None:
        """The large-scale law."""
        return self._budget.law

    @abstractmethod
    def scene(self, link: Link) -> Scene:
        """Where the link's scatterers are, and how its power is shared."""

    @entry
    def set_topology(
        self,
        uav_loc: Any,
        ground_loc: Any,
        *,
        uav_orientations: Any = None,
        ground_orientations: Any = None,
        uav_velocities: Any = None,
        ground_velocities: Any = None,
    ) -> None:
        """Replaces the whole topology with a snapshot of the arguments. What is left out is zero.

        Each argument is ``[3]``, ``[num, 3]`` or ``[batch, num, 3]``. Set eagerly, the topology
        also reaches functions that are already traced. Set inside a traced function, it holds for
        the rest of that function only.

        Args:
            uav_loc, ground_loc: Metres east, north and up; the ground is z = 0.
            uav_orientations, ground_orientations: Bearing, downtilt and slant in radians. At zero,
                an array faces +x.
            uav_velocities, ground_velocities: m/s.
        """
        terminals = checked_terminals(
            uav_loc=uav_loc,
            ground_loc=ground_loc,
            uav_orientations=uav_orientations,
            ground_orientations=ground_orientations,
            uav_velocities=uav_velocities,
            ground_velocities=ground_velocities,
        )
        # Functions that are already traced will use it, and cannot warn.
        if execution.eager():
            self._check_range(terminals)
        self._topology.set(terminals, frozenset({"uav_loc"}))
        if self._longest_traced and execution.eager():
            self._check_call(self._longest_traced)

    @entry
    def __call__(
        self, batch_size: Any, num_time_steps: Any, sampling_frequency: Any
    ) -> tuple[Tensor, Tensor]:
        """A fresh draw at the times n/``sampling_frequency``.

        Args:
            batch_size: An int or a tensor; ``None`` is the topology's.
            num_time_steps: The number of samples.
            sampling_frequency: Hz.

        Returns:
            ``a [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_paths, num_time_steps]``, and
            ``tau [batch, num_rx, num_tx, num_paths]`` in seconds after the direct path, at time 0.
        """
        a, tau, _ = self.draw(batch_size, num_time_steps, sampling_frequency)
        return a, tau

    @entry
    def draw(
        self, batch_size: Any, num_time_steps: Any, sampling_frequency: Any, *, seed: Any = None
    ) -> Draw:
        """A call, with each link's large-scale values: ``links``, ``[batch, num_rx, num_tx]``.

        A ``seed`` stands in for Sionna's generator, and gives one channel under either Sionna.
        """
        return self._generate(batch_size, num_time_steps, sampling_frequency, seed).draw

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
        if not self._topology.is_placeholder:
            self._check_range(self._topology.eager)
        key = random.fresh_key() if seed is None else random.key_of(checks.seed(seed))
        settings = execution.fingerprint(self, False), execution.fingerprint(self.large_scale)
        return inside(self).call(batch_size, samples, step, key, settings)

    def _check_call(self, duration: float) -> None:
        """A model's own warnings about a call that lasts so many seconds."""

    def _check_range(self, terminals: Terminals | None) -> None:
        if terminals is None or terminals is self._checked:
            return
        with execution.outside_graphs():
            ends = terminals.ends()
            if ends is not None:
                self._budget.check(*ends)
        self._checked = terminals


remember_arguments(AirGroundChannel)


def inside(model: AirGroundChannel) -> Engine:
    """The model's working parts, put together once its constructors have run."""
    if model._engine is None or model._engine.renderer.radio.dtype != model.rdtype:
        radio = dataclasses.replace(model._radio, dtype=model.rdtype)
        renderer = Renderer(radio, model.scene, model.birth_death)
        model._engine = Engine(renderer, model._budget, model._topology, model.direction)
    return model._engine
