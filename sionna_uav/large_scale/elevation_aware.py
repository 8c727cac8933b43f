"""The elevation-aware law of Xia, Liu and Yu, Mathematics 13(21):3377, 2025."""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from sionna_uav.backend import Tensor, execution, xp
from sionna_uav.core import checks
from sionna_uav.large_scale import fitted_range as ranges
from sionna_uav.large_scale.excess_loss import street_limit
from sionna_uav.large_scale.fitting.elevation import fit_law
from sionna_uav.large_scale.fitting.result import FitResult
from sionna_uav.large_scale.free_space import free_space_db
from sionna_uav.large_scale.law import LargeScaleLaw, Limit
from sionna_uav.large_scale.link_geometry import LinkGeometry, lg

Parameter: TypeAlias = Any

# Keeps logarithms and powers finite, with their slopes: on a level link, and for a variable that
# training has carried out of its range.
_TINY = 1e-100

# (n, c, b) of the paper's Figs. 3 and 4, and how high we trust them, in m.
_PAPERS = (2.46, 0.06, 0.626), (2.1, 0.3, 0.5)
_PAPERS_HIGHEST = 50.0


class ElevationAware(LargeScaleLaw):
    """Path loss, shadowing and K-factor that follow the elevation θ. It has no LoS state.

    With d the distance and h the difference in height::

        PL = PL₀ + 10·n·log10(max(d, d₀)·[1 − c·(1 − cos θ)]^b / d₀)
        σ  = σ_min + (σ_max − σ_min)·exp(−k_θ·θ^β)·min(1, exp(−k_h·(h − h_ref)))    θ in radians
        K  = K₀·(P/(1 − P))^β_K,   P = 1/(1 + exp(−a·θ + b_P))                       θ in degrees

    Any argument may be a scalar tensor or variable, which is read at each call. The defaults come
    from ray tracing of one city at 2 GHz, with UAVs 9 to 18 m high. With the paper's path loss
    the law warns above 50 m; `fit` finds your own.

    Args:
        path_loss_exponent: n, from 0 to 10.
        angle_gain: c, from 0 to below 1.
        angle_curvature: b, from 0 to 1.
        reference_distance: d₀, m.
        reference_loss_db: PL₀, the same at every carrier. None is free space at d₀.
        shadow_std_max_db, shadow_std_min_db: σ_max and σ_min.
        shadow_angle_decay, shadow_curvature: k_θ and β.
        shadow_height_decay, reference_height: k_h, per m, and h_ref, m.
        k0, k_exponent: K₀, linear, and β_K.
        los_slope, los_offset: a, per degree, and b_P.
        shadow_correlation_distance: m. The default is ours, from TR 38.901's UMi.
        fitted_range: What `fit` saw. The law warns outside it.

    Example:
        K rises with the elevation:

        >>> k_db = ElevationAware().k_factor_db([[300, 0, 40], [10, 0, 40]], [0, 0, 1.5])
        >>> print(np.asarray(k_db).round(1))
        [2.  5.4]
    """

    _remedy = "Use TR36777, or fit the law to data that covers these links with ElevationAware.fit"
    fitted_range: ranges.FittedRange | None = None

    def __init__(
        self,
        path_loss_exponent: Parameter = 2.46,
        angle_gain: Parameter = 0.06,
        angle_curvature: Parameter = 0.626,
        *,
        reference_distance: Parameter = 1.0,
        reference_loss_db: Parameter | None = None,
        shadow_std_max_db: Parameter = 5.65,
        shadow_std_min_db: Parameter = 2.77,
        shadow_angle_decay: Parameter = 3.0,
        shadow_curvature: Parameter = 1.0,
        shadow_height_decay: Parameter = 0.022,
        reference_height: Parameter = 6.67,
        k0: Parameter = 3.0,
        k_exponent: Parameter = 0.97,
        los_slope: Parameter = 0.012,
        los_offset: Parameter = 0.75,
        shadow_correlation_distance: Parameter = 10.0,
        fitted_range: Mapping[str, Any] | None = None,
    ) -> None:
        self.fitted_range = None if fitted_range is None else ranges.checked(fitted_range)
        number, positive = checks.number, checks.positive
        self.path_loss_exponent = _checked(number, "path_loss_exponent", path_loss_exponent, 0, 10)
        self.angle_gain = _checked(_below_one, "angle_gain", angle_gain)
        self.angle_curvature = _checked(number, "angle_curvature", angle_curvature, 0, 1)
        self.reference_distance = _checked(positive, "reference_distance", reference_distance)
        self.reference_loss_db = (
            None
            if reference_loss_db is None
            else _checked(number, "reference_loss_db", reference_loss_db)
        )
        self.shadow_std_max_db = _checked(number, "shadow_std_max_db", shadow_std_max_db, 0)
        self.shadow_std_min_db = _checked(number, "shadow_std_min_db", shadow_std_min_db, 0)
        self.shadow_angle_decay = _checked(number, "shadow_angle_decay", shadow_angle_decay, 0)
        self.shadow_curvature = _checked(positive, "shadow_curvature", shadow_curvature)
        self.shadow_height_decay = _checked(number, "shadow_height_decay", shadow_height_decay, 0)
        self.reference_height = _checked(number, "reference_height", reference_height, 0)
        self.k0 = _checked(positive, "k0", k0)
        self.k_exponent = _checked(number, "k_exponent", k_exponent, 0)
        self.los_slope = _checked(number, "los_slope", los_slope, 0)
        self.los_offset = _checked(number, "los_offset", los_offset)
        self.shadow_correlation_distance = _checked(
            positive, "shadow_correlation_distance", shadow_correlation_distance
        )
        most, least = (execution.known(_read(x)) for x in (shadow_std_max_db, shadow_std_min_db))
        # The margin lets a float32 variable equal a Python float.
        if most is not None and least is not None and most < least * (1 - 1e-6):
            raise ValueError(
                f"shadow_std_max_db must be at least shadow_std_min_db, {least:g}; got {most:g}"
            )

    @classmethod
    def fit(
        cls,
        uav_loc: Any,
        ground_loc: Any,
        path_loss_db: Any,
        carrier_frequency: float,
        k_factor_db: Any = None,
        free_intercept: bool = False,
    ) -> FitResult:
        """Fit the law to samples. Print the result to see how well each parameter is known.

        It needs 10 rows, and 3 with K if that is given. The loss is fitted by bounded least
        squares, and the shadowing by maximum likelihood on the residuals, in a local search from
        four starts. σ is a constant unless a fall with elevation or height is significant at about
        the 5% level. K is a straight line in dB against elevation, so only ``k0`` and
        ``los_slope`` are fitted. ``shadow_correlation_distance`` is not.

        Where the data do not determine a term, the fit limits it:

        - From the steepest row to overhead, the loss falls by at most 10 dB, or 1 dB if the
          elevation term is not significant.
        - The exponent is 2 if the intercept is free and the distances are too alike to fit it.
        - σ stays within about a factor of two of its values at the rows.
        - K keeps its default slope if the fitted one is uncertain by 10 dB over 90°.

        ``angle_gain`` and ``angle_curvature`` are nearly interchangeable, so they are often
        undetermined while the curve is well known. Standard errors assume independent rows. Rows
        along a flight share their shadowing, which makes the errors too low and the significance
        test too easy to pass.

        Args:
            uav_loc, ground_loc: ``[rows, 3]``, or ``[3]`` for an end that stays put; m.
            path_loss_db: ``[rows]``, shadowing included. Rows with NaN are dropped.
            carrier_frequency: Hz.
            k_factor_db: ``[rows]``, NaN where a row has no K. None keeps the default K law.
            free_intercept: Fit ``reference_loss_db`` too, in place of free space at 1 m.

        Returns:
            A result with the fitted ``law``, its ``rmse_db`` on the samples and its
            ``held_out_rmse_db``.
        """
        return fit_law(
            cls, uav_loc, ground_loc, path_loss_db, carrier_frequency, k_factor_db, free_intercept
        )

    def parameters(self) -> dict[str, Any]:
        """The constructor's arguments at their current values, fit for JSON."""
        found = super().parameters()
        return {k: x for k, x in found.items() if k != "fitted_range" or x is not None}

    def _limits(
        self, uav_loc: np.ndarray, ground_loc: np.ndarray, carrier_frequency: float | None
    ) -> list[Limit]:
        if self.fitted_range is not None:
            return ranges.limits(self.fitted_range, uav_loc - ground_loc, carrier_frequency)
        curve = self.path_loss_exponent, self.angle_gain, self.angle_curvature
        values = [execution.known(x) for x in curve]
        if self.reference_loss_db is not None or any(x is None for x in values):
            return []
        if not np.isclose(_PAPERS, np.array(values)).all(1).any():
            return []
        what = "with the paper's path loss, from UAVs 9 to 18 m high, the UAV's height"
        height = what, uav_loc[..., 2], 0.0, _PAPERS_HIGHEST, "m"
        return [height, street_limit(uav_loc, ground_loc, "urban")]

    def _path_loss_db(self, link: LinkGeometry, carrier_frequency: Any) -> Tensor:
        nearest, gain = _above_zero(self.reference_distance), _read(self.angle_gain)
        if self.reference_loss_db is None:
            reference_db = free_space_db(nearest, carrier_frequency)
        else:
            reference_db = _read(self.reference_loss_db)
        cosine = link.horizontal_distance / link.distance
        shrink = xp.maximum(gain * cosine + (1 - gain), _TINY)  # (3)
        log_distance = xp.log(xp.maximum(link.distance, nearest))
        log_effective = log_distance + _read(self.angle_curvature) * xp.log(shrink)  # (2)
        slope = 10 * _read(self.path_loss_exponent)
        return slope / math.log(10) * log_effective + (reference_db - slope * lg(nearest))  # (5)

    def _shadow_std_db(self, link: LinkGeometry) -> Tensor:
        most, least = _read(self.shadow_std_max_db), _read(self.shadow_std_min_db)
        angle = xp.maximum(link.elevation, _TINY) ** _above_zero(self.shadow_curvature)
        # Below h_ref the printed factor passes 1, and σ its own upper limit.
        height = xp.maximum(link.height_difference - _read(self.reference_height), 0.0)
        decay = _read(self.shadow_angle_decay) * angle + _read(self.shadow_height_decay) * height
        return least + (most - least) * xp.exp(-decay)  # (8)

    def _k_factor_db(self, link: LinkGeometry) -> Tensor:
        # (10) and (11): P/(1 − P) is exp(a·θ − b_P), so K in dB is a straight line.
        log_odds = _read(self.los_slope) * (180 / math.pi) * link.elevation - _read(self.los_offset)
        return 10 / math.log(10) * _read(self.k_exponent) * log_odds + 10 * lg(_above_zero(self.k0))


def _checked(check: Any, name: str, value: Any, *limits: float) -> Any:
    """A number as a float. A tensor or variable stays itself, checked if its value is known."""
    if not xp.is_tensor(value):
        return check(name, value, *limits)
    tensor = checks.as_float64(name, value)
    if tensor.ndim != 0:
        raise TypeError(
            f"{name} must be one real number; got a tensor of shape {list(tensor.shape)}"
        )
    if execution.known(tensor) is not None:
        check(name, tensor, *limits)
    return value


def _below_one(name: str, value: Any) -> float:
    result = checks.number(name, value)
    if not 0 <= result < 1:
        raise ValueError(f"{name} must be at least 0 and below 1; got {result:g}")
    return result


def _read(value: Any) -> Any:
    """A parameter's value now: a float, or a float64 tensor."""
    return xp.asarray(value, dtype=xp.float64) if xp.is_tensor(value) else float(value)


def _above_zero(value: Any) -> Any:
    return xp.maximum(_read(value), _TINY) if xp.is_tensor(value) else float(value)
