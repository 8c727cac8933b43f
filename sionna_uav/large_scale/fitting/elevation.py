"""The fit of the elevation-aware law: path loss, then shadowing from its residuals, then K."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from sionna_uav.core import checks
from sionna_uav.large_scale import fitted_range
from sionna_uav.large_scale.fitting.folds import make_folds
from sionna_uav.large_scale.fitting.result import FitResult
from sionna_uav.large_scale.fitting.samples import Samples, read_samples
from sionna_uav.large_scale.fitting.scores import rms, score
from sionna_uav.large_scale.free_space import free_space_db
from sionna_uav.large_scale.law import LargeScaleLaw

_DB = 10 / math.log(10)


class _Range(NamedTuple):
    low: float
    high: float
    vague: float  # With a standard error above this, a parameter counts as not determined.


_PATH_LOSS = {
    "path_loss_exponent": _Range(0, 10, 0.5),
    "angle_gain": _Range(0, 0.999, 0.2),
    "angle_curvature": _Range(0.01, 1, 0.2),
    "reference_loss_db": _Range(-math.inf, math.inf, 10),
}
# The search runs on σ_max − σ_min in the first place, which keeps the two in order.
_SHADOWING = {
    "shadow_std_max_db": _Range(0, 30, 2),
    "shadow_std_min_db": _Range(0, math.inf, 2),
    "shadow_angle_decay": _Range(0, 30, 2),
    "shadow_curvature": _Range(0.2, 4, 0.5),
    "shadow_height_decay": _Range(0, 0.5, 0.02),
    "reference_height": _Range(0, math.inf, 20),
}

# Twice the gain in log-likelihood that noise alone passes one time in twenty: for the four
# parameters that make σ vary, and for the reference height (a kink, so counted as two).
_SIGNIFICANT_SHAPE = 9.5
_SIGNIFICANT_KINK = 6.0
# The likelihood has no maximum as σ goes to 0, dB.
_LEAST_STD = 1e-3
_FEWEST_ROWS = 10
# The most that the elevation term may fall from the steepest row to overhead, in dB: if the data
# shows such a term, by the test above for two parameters, and if it does not.
_UNSEEN_FALL = 10.0
_UNSUPPORTED_FALL = 1.0
# Where there are no rows, σ stays within this factor of its values where there are.
_UNSEEN_STD_FACTOR = 2.0


class _Estimate(NamedTuple):
    value: float
    error: float
    on_bound: bool
    undetermined: bool


def fit_law(
    make_law: Callable[..., LargeScaleLaw],
    uav_loc: Any,
    ground_loc: Any,
    path_loss_db: Any,
    carrier_frequency: float,
    k_factor_db: Any,
    free_intercept: bool,
) -> FitResult:
    """`ElevationAware.fit`, with that class as ``make_law``."""
    carrier = checks.carrier(carrier_frequency)
    free_space = free_space_db(1.0, carrier)
    intercept = None if checks.flag("free_intercept", free_intercept) else free_space
    samples = read_samples(uav_loc, ground_loc, path_loss_db, k_factor_db, _FEWEST_ROWS)
    defaults = make_law().parameters()

    curve = _Curve(samples, slice(None), intercept)
    values, held_back = _fit_path_loss(curve, defaults)
    residuals, jacobian = -curve.misfit(values), curve.jacobian(values)
    rows, rmse = len(residuals), rms(residuals)
    unbiased = residuals * math.sqrt(rows / (rows - len(values)))
    shadowing, std, shadow_notes = _fit_shadowing(samples, unbiased, defaults)
    estimates = _estimates(_PATH_LOSS, values, _standard_errors(jacobian, std)) | shadowing

    notes = [*samples.notes(carrier), *held_back]
    if intercept is None:
        notes.append("reference_loss_db is the data's own: the law keeps it at every carrier.")
    elif (better := _free_rmse(samples, defaults)) < 0.95 * rmse - 0.01:
        notes.append(
            f"Free space at 1 m does not suit the data, and the misfit is counted as shadowing: "
            f"free_intercept=True reaches {better:.2f} dB."
        )
    if estimates["angle_gain"].value == 0:
        notes.append("The data shows no fall of path loss with elevation.")
    elif estimates["angle_gain"].undetermined or estimates["angle_curvature"].undetermined:
        notes.append(
            "angle_gain and angle_curvature are nearly interchangeable: the curve is known better "
            "than either."
        )
    notes += shadow_notes
    if samples.k_factor_db is None:
        notes.append("No K samples were given: the law keeps the default K.")
    else:
        k_estimates, note = _fit_k(samples.elevation, samples.k_factor_db, defaults)
        estimates |= k_estimates
        notes.append(note)
    notes.append("The errors assume independent rows. For samples along a flight they are too low.")

    offset = samples.uav - samples.ground
    folds, errors = make_folds(offset), np.empty(rows)
    for held in folds.held_out():
        others = _fit_path_loss(_Curve(samples, ~held, intercept), defaults)[0]
        errors[held] = curve.misfit(others)[held]

    fitted = {name: estimate.value for name, estimate in estimates.items()}
    return FitResult(
        make_law(**fitted, fitted_range=fitted_range.of(offset, carrier)),
        rmse,
        rows,
        samples.num_dropped,
        {name: estimate.error for name, estimate in estimates.items()},
        tuple(name for name, estimate in estimates.items() if estimate.on_bound),
        tuple(name for name, estimate in estimates.items() if estimate.undetermined),
        tuple(notes),
        *score(samples, carrier, folds, errors),
    )


class _Curve:
    """The path loss of some rows, as a function of x: (n, c, b), and PL₀ unless it is given."""

    def __init__(self, samples: Samples, rows: Any, intercept: float | None) -> None:
        self.distance_db = _DB * np.log(np.maximum(samples.distance[rows], 1))
        self.steepness = 1 - np.cos(samples.elevation[rows])
        self.loss_db, self.intercept = samples.path_loss_db[rows], intercept
        self.count = 4 if intercept is None else 3

    def misfit(self, x: np.ndarray) -> np.ndarray:
        effective_db = self.distance_db + x[2] * _DB * np.log1p(-x[1] * self.steepness)
        level = x[3] if self.intercept is None else self.intercept
        return level + x[0] * effective_db - self.loss_db  # (5)

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        (n, c, b), steepness = x[:3], self.steepness
        shrink_db = _DB * np.log1p(-c * steepness)
        by_gain = -n * b * _DB * steepness / (1 - c * steepness)
        columns = self.distance_db + b * shrink_db, by_gain, n * shrink_db, np.ones_like(steepness)
        return np.stack(columns[: self.count], axis=-1)

    def largest_gain(self, x: np.ndarray, fall_db: float) -> float:
        """The c at which the loss falls by so much from the steepest row to overhead."""
        ratio = math.exp(-fall_db / max(_DB * x[0] * x[2], 1e-9))
        return (1 - ratio) / (1 - ratio * self.steepness.max() + 1e-15)

    def solve(self, start: Any, free: list[int], fall_db: float | None = None) -> np.ndarray:
        """Least squares in the ``free`` entries. With ``fall_db``, c is held to that fall."""
        low, high, _ = np.array(list(_PATH_LOSS.values())[: self.count]).T
        x = np.array(start[: self.count])

        def full(part: np.ndarray) -> np.ndarray:
            x[free] = part
            if fall_db is not None:
                x[1] = min(self.largest_gain(x, fall_db), high[1])
            return x

        result = optimize.least_squares(
            lambda part: self.misfit(full(part)),
            x[free],
            "2-point" if fall_db else lambda part: self.jacobian(full(part))[:, free],
            bounds=(low[free], high[free]),
            ftol=1e-12,
            xtol=1e-12,
            max_nfev=200,
        )
        return _snapped(full(result.x), low, high)


def _fit_path_loss(curve: _Curve, defaults: dict[str, Any]) -> tuple[np.ndarray, list[str]]:
    """The best x that stays tame where there are no rows, and notes on what was held back."""
    level, rows = np.mean(curve.loss_db - 2 * curve.distance_db), len(curve.loss_db)
    notes: list[str] = []

    def misfit(x: np.ndarray) -> float:
        return rms(curve.misfit(x))

    def best_of(free: list[int]) -> np.ndarray:
        # Without an elevation term b means nothing, so that case is solved apart and wins a tie.
        plain = [i for i in free if i not in (1, 2)]
        flat = curve.solve([2.0, 0.0, defaults["angle_curvature"], level], plain)
        starts = [2.0, 0.2, 0.6, level], [2.0, 0.9, 0.3, level]
        best = min((curve.solve(x, free) for x in starts), key=misfit)
        shown = misfit(flat) > misfit(best) * math.exp(_SIGNIFICANT_KINK / (2 * rows))
        fall = _UNSEEN_FALL if shown else _UNSUPPORTED_FALL
        held = bool(best[1] > curve.largest_gain(best, fall))
        if held:
            best = curve.solve(best, [i for i in free if i != 1], fall)
        if misfit(flat) <= misfit(best) + 1e-7:
            return flat
        notes[:] = held * [
            f"The elevation term is held to a fall of {fall:g} dB between the steepest row and "
            "overhead, where the data says nothing."
        ]
        return best

    best = best_of(list(range(curve.count)))
    # With a free intercept, only a spread of distances can tell the exponent.
    spread = np.std(curve.distance_db) * math.sqrt(rows)
    if curve.count == 4 and spread * _PATH_LOSS["path_loss_exponent"].vague <= misfit(best) + 1e-9:
        notes.clear()
        best = best_of([1, 2, 3])
        notes.append("The distances are too alike to tell the exponent: it is free space's, 2.")
    return best, notes


def _free_rmse(samples: Samples, defaults: dict[str, Any]) -> float:
    curve = _Curve(samples, slice(None), None)
    return rms(curve.misfit(_fit_path_loss(curve, defaults)[0]))


def _fit_shadowing(
    samples: Samples, residuals: np.ndarray, defaults: dict[str, Any]
) -> tuple[dict[str, _Estimate], np.ndarray, list[str]]:
    """The Gaussian maximum-likelihood estimates, which need no bins; σ for each row; notes."""
    log_angle = np.log(np.maximum(samples.elevation, 1e-100))
    square, overall = residuals**2, rms(residuals)
    low, high, scale = np.array(list(_SHADOWING.values())).T

    def model(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        spread, least, angle_decay, curvature, height_decay, reference = x
        angle, height = np.exp(curvature * log_angle), np.maximum(samples.height - reference, 0)
        factor = np.exp(-angle_decay * angle - height_decay * height)
        excess = spread * factor
        slopes = (
            factor,
            np.ones_like(factor),
            -excess * angle,
            -excess * angle * angle_decay * log_angle,
            -excess * height,
            excess * height_decay * (height > 0),
        )
        return np.maximum(least + excess, _LEAST_STD), np.stack(slopes)  # (8)

    def cost(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        """The mean of −2·log-likelihood, and its gradient."""
        std, slopes = model(scaled * scale)
        ratio = square / std**2
        return np.mean(2 * np.log(std) + ratio), scale * np.mean(slopes * (2 - 2 * ratio) / std, 1)

    def solve(start: list[float], free_reference: bool) -> np.ndarray:
        bounds = np.stack([low, high], axis=-1) / scale[:, None]
        if not free_reference:
            bounds[-1] = start[-1] / scale[-1]
        # L-BFGS-B waits on BLAS threads at every step, which is slow on a busy machine.
        options = {"ftol": 1e-10, "gtol": 1e-6, "maxfun": 400}
        result = optimize.minimize(
            cost, start / scale, jac=True, method="TNC", bounds=bounds, options=options
        )
        return np.array([*_snapped(result.x * scale, low, high)[:-1], result.x[-1] * scale[-1]])

    def deviance(x: np.ndarray) -> float:
        return len(square) * cost(x / scale)[0]

    # A shape that the data does not support would be extrapolated wildly, so each is kept only
    # if it explains the residuals significantly better than the simpler one.
    shape = [defaults[name] for name in list(_SHADOWING)[2:]]
    constant = np.array([0.0, overall, *shape])
    best, count = constant, 0
    if overall > _LEAST_STD:
        level = [min(overall, high[0]), 0.7 * overall]
        starts = [*level, *shape], [*level, 1.0, 1.0, 0.002, shape[-1]]
        held = min((solve(x, False) for x in starts), key=deviance)
        kinks = np.quantile(samples.height, [0.2, 0.6])
        freed = min((solve([*level, *shape[:3], h], True) for h in kinks), key=deviance)
        best, count, _ = min(
            (constant, 0, 0.0),
            (held, 5, _SIGNIFICANT_SHAPE),
            (freed, 6, _SIGNIFICANT_SHAPE + _SIGNIFICANT_KINK),
            key=lambda option: deviance(option[0]) + option[2],
        )

    seen = model(best)[0]
    floor, ceiling = seen.min() / _UNSEEN_STD_FACTOR, seen.max() * _UNSEEN_STD_FACTOR
    if count and (best[1] < floor or best[0] + best[1] > ceiling):
        low[1], high[0] = floor, min(high[0], ceiling - seen.min())
        best = solve(np.clip(best, low, high).tolist(), count == 6)

    std, slopes = model(best)
    errors = np.full(len(best), math.inf)
    if count:
        slopes[1] -= slopes[0]  # From (σ_max − σ_min, σ_min) to (σ_max, σ_min).
        errors[:count] = _standard_errors((slopes[:count] / std).T, math.sqrt(0.5))
    else:
        errors[:2] = overall / math.sqrt(2 * len(square))
    estimates = _estimates(_SHADOWING, best, errors)
    most = estimates["shadow_std_max_db"]
    estimates["shadow_std_max_db"] = most._replace(value=float(best[0] + best[1]))
    notes = {
        0: ["The shadowing shows no significant fall with elevation or height: it is constant."],
        5: ["reference_height keeps its default, since moving it does not improve the fit."],
    }
    return estimates, std, notes.get(count, [])


def _fit_k(
    elevation: np.ndarray, k_db: np.ndarray, defaults: dict[str, Any]
) -> tuple[dict[str, _Estimate], str]:
    """K in dB is a straight line in θ, (10) and (11), so two of its four parameters are fitted."""
    given = ~np.isnan(k_db)
    degrees, k_db = np.degrees(elevation[given]), k_db[given]
    per_odds = _DB * defaults["k_exponent"]
    target = k_db + per_odds * defaults["los_offset"]
    design = np.stack([np.ones_like(degrees), per_odds * degrees], axis=-1)
    slope = defaults["los_slope"]
    if np.ptp(degrees) > 1e-6:
        line = np.polyfit(design[:, 1], target, 1)
        # A slope that is unsure by over 10 dB across the sky would be carried there.
        scatter = rms(target - np.polyval(line, design[:, 1]))
        if 90 * scatter / (np.std(degrees) * math.sqrt(len(degrees) - 2)) < _UNSEEN_FALL:
            slope = max(float(line[0]), 0.0)
    level_db = float(np.mean(target - slope * design[:, 1]))
    if abs(level_db) > 300:
        raise ValueError(
            f"k_factor_db must be in dB; its values, from {k_db.min():g} to {k_db.max():g}, give a "
            f"line that starts at {level_db:g} dB"
        )
    rmse = rms(target - design @ [level_db, slope])
    level_error, slope_error = _standard_errors(design, rmse * (1 - 2 / len(k_db)) ** -0.5)
    k0 = 10 ** (level_db / 10)
    estimates = {
        "k0": _Estimate(k0, k0 * level_error / _DB, False, level_error > 3),
        "los_slope": _Estimate(slope, slope_error, slope == 0, slope_error > 0.01),
    }
    return estimates, (
        f"K: {len(k_db)} samples ({(~given).sum()} with NaN dropped), RMSE {rmse:.2f} dB. They "
        "determine two numbers, so k_exponent and los_offset keep their defaults."
    )


def _standard_errors(jacobian: np.ndarray, std: np.ndarray | float) -> list[float]:
    """Of a least-squares fit to rows with deviation ``std``; inf for what the rows cannot see."""
    norms = np.linalg.norm(jacobian, axis=0)
    seen = norms > 1e-12
    norms = np.where(seen, norms, 1.0)
    left, singular, right = np.linalg.svd(jacobian * seen / norms, full_matrices=False)
    kept = singular > 1e-9 * singular[0]
    inverse = (right[kept].T / singular[kept]) @ left[:, kept].T
    errors = np.linalg.norm(inverse * std, axis=1) / norms
    return np.where(np.linalg.norm(right[~kept], axis=0) > 1e-5, math.inf, errors).tolist()


def _estimates(ranges: dict[str, _Range], values: np.ndarray, errors: Any) -> dict[str, _Estimate]:
    return {
        name: _Estimate(float(value), float(error), value in (low, high), error > vague)
        for (name, (low, high, vague)), value, error in zip(
            ranges.items(), values, errors, strict=False
        )
    }


def _snapped(x: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The solver stops just short of a bound."""
    return np.where(x - low < 1e-6, low, np.where(high - x < 1e-6, high, x))
