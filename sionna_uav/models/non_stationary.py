"""The non-stationary model of Chang, Bian, Wang, Bai, Zhou and Aggoune, IEEE Access 7:70719."""

import math
import warnings
from typing import Any

import numpy as np
from scipy import special

from sionna_uav.backend import Tensor, constant, execution, xp
from sionna_uav.core import checks, random
from sionna_uav.core.numerics import SPEED_OF_LIGHT, from_db
from sionna_uav.engine.arguments import fixed_arguments
from sionna_uav.engine.geometric import GeometricModel, height_limit
from sionna_uav.engine.scenario import facing
from sionna_uav.geometry.angles import BEHIND_THE_STATION, AngularProfile, checked_profile
from sionna_uav.geometry.birth_death import MOST_SLOTS, REST, BirthDeath
from sionna_uav.geometry.surfaces import Cylinder, Ring, path_behind
from sionna_uav.geometry.vectors import Angle, Coordinates, Endpoints, Positions
from sionna_uav.rays.link import Link
from sionna_uav.rays.scene import Bounce, Cluster, Population, Scene

# A call in which the terminals travel this far can move a delay by 10 ns.
_NOTICEABLE_TRAVEL = 3.0


@fixed_arguments
class NonStationary(GeometricModel):
    """Wideband, with clusters that are born, drift and die as the terminals move.

    Path 0 holds the line of sight, the reflection and a near cylinder. Every other path is a slot
    for a cluster, with zero coefficients while it is empty. The paper gives no delay spread, delay
    scaling, cluster shadowing, cylinder radius, near angles or height, so those defaults are ours.

    Until ``set_topology``, the scenario is `TESR`'s, with the station 2 m high at 3 m/s.

    Args:
        first_tap_k_factor_db: The paper's K, which concerns path 0 alone; by default 10 dB. It
            overrides the path-loss model's K, and cannot be given with ``k_factor_db``, which
            is the whole channel's K.
        reflection_share: The reflection's share of path 0 outside the line of sight.
        double_bounce_share: The double bounces' share of each cluster.
        birth_rate, death_rate: The rates at which clusters appear and vanish, for each
            ``correlation_distance`` travelled. Their ratio is the mean number of clusters.
        correlation_distance: Metres.
        transition_length: Metres; a cluster reaches a quarter of its power after half of this.
        delay_spread, delay_scaling, cluster_shadowing_db: The paper's σ in seconds, r_τ, and the
            standard deviation of Y.
        cylinder_radius: The near cylinder's radius in metres.
        angles, near_angles: Angles at the station, of a cluster and of the near cylinder, as in
            `TESR`. The default is ``"behind"`` the station, and a directional station needs
            ``"around"``. A name given for ``angles`` also replaces the default ``near_angles``.
        cluster_azimuths: ``"fixed"`` puts every cluster around ``angles.mean_azimuth``, as in the
            paper. With ``"uniform"``, each draws its own mean.
        max_clusters: The number of slots; by default so many that fewer than one birth in 1,000
            finds none free.
        max_scatterer_height: Metres, or ``None`` for no limit.
        delay_spread_std_log10: Makes links differ. Each link's ``delay_spread`` is multiplied by
            ten to the power of a normal number with this deviation. In flights and under spatial
            consistency, that number changes smoothly with position.
        drift: With ``False``, a call keeps the angles, powers and Doppler shifts of its first
            sample, which is faster and close enough over a slot. Flights always drift.
        **shared: The arguments of ``GeometricModel``.

    Example:
        >>> model = NonStationary(birth_rate=0.4, max_clusters=12)
        >>> a, tau = model(batch_size=2, num_time_steps=1, sampling_frequency=1e3)
        >>> tuple(tau.shape)
        (2, 1, 1, 13)
    """

    default_k_factor_db = None
    scenario = facing(station_height=2, station_speed=3)

    def __init__(
        self,
        carrier_frequency: float = 2.5e9,
        uav_array: Any = None,
        ground_array: Any = None,
        direction: str = "air-to-ground",
        *,
        first_tap_k_factor_db: float | None = None,
        reflection_share: float = 0.2,
        double_bounce_share: float = 0.1,
        birth_rate: float = 0.8,
        death_rate: float = 0.08,
        correlation_distance: float = 10.0,
        transition_length: float = 60.0,
        delay_spread: float = 100e-9,
        delay_scaling: float = 2.3,
        cluster_shadowing_db: float = 3.0,
        cylinder_radius: float = 10.0,
        angles: AngularProfile | str = BEHIND_THE_STATION,
        near_angles: AngularProfile | str = BEHIND_THE_STATION,
        cluster_azimuths: str = "fixed",
        max_clusters: int | None = None,
        max_scatterer_height: float | None = 50.0,
        delay_spread_std_log10: float = 0.0,
        drift: bool = True,
        **shared: Any,
    ) -> None:
        super().__init__(carrier_frequency, uav_array, ground_array, direction, **shared)
        if first_tap_k_factor_db is not None and self.k_factor_db is not None:
            raise ValueError(
                "give either first_tap_k_factor_db, the K of path 0, or k_factor_db, the K of the "
                "whole channel, but not both"
            )
        k_db = 10.0 if first_tap_k_factor_db is None else first_tap_k_factor_db
        k_db = checks.number("first_tap_k_factor_db", k_db, allow_inf=True)
        self._los_weight = float(special.expit(k_db * math.log(10) / 10))
        self._reflection_share = checks.number("reflection_share", reflection_share, 0, 1)
        self._transition = checks.positive("transition_length", transition_length)
        self._delay_spread = checks.positive("delay_spread", delay_spread)
        if self._delay_spread > 1e-3:
            raise ValueError(
                f"delay_spread is in seconds, up to 0.001; got {delay_spread}. "
                "For 100 ns, pass 100e-9"
            )
        self._delay_scaling = checks.number("delay_scaling", delay_scaling, 1)
        self._cluster_shadowing_db = checks.number("cluster_shadowing_db", cluster_shadowing_db, 0)
        self._azimuths = checks.choice("cluster_azimuths", cluster_azimuths, ("fixed", "uniform"))
        radius = checks.positive("cylinder_radius", cylinder_radius)
        if isinstance(angles, str) and near_angles is BEHIND_THE_STATION:
            near_angles = self._arguments["near_angles"] = angles
        far = checked_profile("angles", angles)
        self._ring = Ring(far, height_limit(max_scatterer_height), fixed=True)
        self._cylinder = Cylinder(radius, checked_profile("near_angles", near_angles))
        self._check_default_angles(near_angles, angles if self._azimuths == "fixed" else None)
        self._bounces = self._cluster_bounces(double_bounce_share)
        self.birth_death = _lives(birth_rate, death_rate, correlation_distance, max_clusters)
        self._vary_delays(delay_spread_std_log10)
        self._drift, self._warned = checks.flag("drift", drift), False

    def scene(self, link: Link) -> Scene:
        """The first tap, and one for each cluster l::

            h₁(t) = h_LoS + h_reflection + h_cylinder                                (3)-(6)
            hₗ(t) = √η_SB · h_ring + √η_DB · h_ring,cylinder                         (7)-(9)

        Each scattered part is √(1/N)·Σₙ exp(jθₙ)·exp(j2π·∫fₙ dt), with the arrays' phases. The
        parts' weights, which are normalised to powers at every instant (30), are::

            line of sight  K/(K + 1)     reflection  η/(K + 1)     cylinder  (1 − η)/(K + 1)
            cluster        ξ²·exp(−τ·(r_τ − 1)/(r_τ·σ))·10^(−Y/10)

        τ is the cluster's delay, Y its normal shadowing, and ξ the ramp of its birth and death.
        """
        # The engine has run ``self.birth_death`` for us, in rays/births.py.
        clusters = link.population
        assert clusters is not None
        for_delay, for_azimuth, *for_shadowing = map(clusters.uniform, range(4))
        spread: Any = self._delay_spread
        if self.field_distances:  # In a flight, a cluster keeps the σ of its birthplace.
            spread = spread * self._delay_factor(link.fields_at_birth)
        # (20), added to the foot path: added to the line of sight, it can leave no ring.
        virtual = xp.log(for_delay) * -(self._delay_scaling * spread)
        born = clusters.birthplace
        ring_delay = (path_behind(born, 0) - born.distance()) / SPEED_OF_LIGHT + virtual
        turn = 2 * math.pi * for_azimuth if self._azimuths == "uniform" else None
        delay = self._delay(link.terminals, self._centre(born, ring_delay, turn))

        decay = (self._delay_scaling - 1) / (self._delay_scaling * spread)
        shadowing = from_db(random.gaussian(*for_shadowing) * -self._cluster_shadowing_db)
        weights = xp.square(self._ramp(clusters)) * xp.exp(delay * -decay) * shadowing
        reflection = link.los * ((1 - self._los_weight) * self._reflection_share)
        # The small term takes the power if nothing else has any weight.
        near = (1 - self._los_weight) * (1 - self._reflection_share) + 1e-50
        others = xp.sum(weights, 1, keepdims=True) + reflection + near
        if link.los_share is None:
            scale = 1 / (others + link.los * self._los_weight)
            los_power = link.los * self._los_weight * scale
        else:
            scale, los_power = (1 - link.los_share) / others, link.los_share
        far = Cluster(1, weights * scale, self._bounces, delay, ring_delay, clusters, turn)
        cylinder = Cluster(0, near * scale, [Bounce("near_cylinder", self._cylinder)])
        return Scene(los_power, [cylinder, far], reflection * scale, drifts=self._drift)

    def _takes_laws_k(self) -> bool:
        return self._arguments["first_tap_k_factor_db"] is None

    def _centre(self, born: Endpoints, ring_delay: Tensor, turn: Tensor | None) -> Coordinates:
        """The point of a cluster's ring at its mean azimuth and elevation."""
        uav, ground = Positions.of_scene(born)
        azimuth = constant(self._ring.angles.mean_azimuth) + (0.0 if turn is None else turn)
        bearing = Angle.azimuth(uav - ground).map(lambda part: part[..., 0, 0])
        rise = constant(self._ring.second_coordinate(np.array(0.5)))
        aim = Coordinates(*bearing.plus(Angle.of(azimuth)), rise)
        return self._ring.place(born, aim, ring_delay)

    @staticmethod
    def _delay(terminals: Endpoints, centre: Coordinates) -> Tensor:
        """(27) and (28), counted from the line of sight."""
        length = centre.minus(terminals.uav).length() + centre.minus(terminals.ground).length()
        return xp.maximum(length - terminals.distance(), 0) / SPEED_OF_LIGHT

    def _ramp(self, clusters: Population) -> Tensor:
        """(29), lowered so that it is exactly zero at birth, at death, and in an empty slot."""
        # |2s - S| - S is minus twice the distance to the nearer end of the life.
        edge = xp.maximum(xp.minimum(clusters.age, clusters.life - clusters.age), 0)
        steepness = 2 / math.sqrt(SPEED_OF_LIGHT / self.carrier_frequency * self._transition)
        at_birth = steepness * self._transition
        rise = math.atan(at_birth) - xp.atan(at_birth - 2 * steepness * edge)
        return rise * xp.astype(edge > 0, xp.float64) / (math.pi / 2 + math.atan(at_birth))

    def _cluster_bounces(self, double_bounce_share: float) -> list[Bounce]:
        share = checks.number("double_bounce_share", double_bounce_share, 0, 1)
        total = self._config.num_rays
        double = min(max(round(total * share), int(share > 0)), total - int(share < 1))
        return [
            Bounce("single_bounce", self._ring, None, 1 - share, max(total - double, 1)),  # (8)
            Bounce("double_bounce", self._ring, self._cylinder, share, max(double, 1)),  # (9)
        ]

    def _check_call(self, duration: float) -> None:
        # A topology inside a graph has no known speed, so take the paper's.
        terminals, speed, lowest = self._topology.eager, 33.0, 0.0
        if terminals is not None and not execution.is_symbolic(terminals.uav):
            sides = [xp.to_numpy(side) for side in terminals[:2]]
            speed = sum(np.linalg.norm(side[..., 3:6], axis=-1).max() for side in sides)
            lowest = min(np.min(side[..., 2] + duration * side[..., 5]) for side in sides)
        if speed * duration > _NOTICEABLE_TRAVEL and not self._warned:
            self._warned = True
            held = "tau has no time axis and holds those"
            if not self._drift:
                held = "drift=False holds them, and the angles and powers too, as they were"
            warnings.warn(
                f"delays have drifted over this call of {duration:.3g} s, but {held} at its start. "
                "For delays over time, use model.fly(...).cir(times)",
                stacklevel=checks.callers_level(),
            )
        if lowest < -1:
            warnings.warn(
                f"a terminal descends to {lowest:.3g} m, below the ground, within {duration:.3g} s",
                stacklevel=checks.callers_level(),
            )


def _lives(
    birth_rate: float, death_rate: float, correlation_distance: float, max_clusters: int | None
) -> BirthDeath:
    """(17)-(19), per metre travelled."""
    distance = checks.positive("correlation_distance", correlation_distance)
    births = checks.number("birth_rate", birth_rate, 0) / distance
    life = distance / checks.positive("death_rate", death_rate)
    if max_clusters is not None:
        return BirthDeath(births, life, checks.count("max_clusters", max_clusters))
    if births * (life + REST) > MOST_SLOTS:
        raise ValueError(
            f"birth_rate, death_rate and correlation_distance ask for over {MOST_SLOTS} paths: "
            "lower birth_rate, or give max_clusters"
        )
    return BirthDeath(births, life)
