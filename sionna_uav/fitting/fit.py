"""``fit_fading``, step by step."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from sionna_uav.backend import execution, phy
from sionna_uav.core import checks
from sionna_uav.engine.base import AirGroundChannel
from sionna_uav.fitting import notes, targets
from sionna_uav.fitting.candidates import LEADING, Family
from sionna_uav.fitting.draws import Draws
from sionna_uav.fitting.free import Space, free_space
from sionna_uav.fitting.measures import K_FACTOR, Samples, largest_gap
from sionna_uav.fitting.result import FadingFit, Score
from sionna_uav.fitting.search import Optimum, Search, Trial
from sionna_uav.fitting.targets import Target
from sionna_uav.models.elevation_aware import ElevationAwareChannel
from sionna_uav.models.site import SiteChannel
from sionna_uav.models.tr36777 import TR36777Channel
from sionna_uav.models.traced import TracedChannel
from sionna_uav.models.two_ray import TwoRay
from sionna_uav.sites.multipath import Multipath

_NOTHING_TO_FIT = {
    SiteChannel: "it learns from rays as they are, with SiteChannel(site=links)",
    TracedChannel: "it plays back the rays of its site as they are",
    TR36777Channel: "its fading is fixed by the standard",
    ElevationAwareChannel: "it is a path-loss model, which ElevationAware.fit fits",
    TwoRay: "its two rays follow from the positions and the ground",
}
# The links that are drawn for each trial, and for the report. A target's links have more rays each.
_DRAWS_AT_LINKS = 600, 1200
_DRAWS_FOR_FIGURES = 2000, 10_000
# A trial's rays, for each link and at least for each path. Delays and K need only one a path.
_RAYS_FOR_ANGLES, _FEWEST_RAYS = 32, 3


def fit_fading(
    model: AirGroundChannel,
    target: Multipath | None = None,
    *,
    delay_spread: Any = None,
    k_factor_db: Any = None,
    power_delay_profile: tuple[Any, Any] | None = None,
    correlation: tuple[Any, Any] | None = None,
    uav_correlation: Any = None,
    ground_correlation: Any = None,
    free: Iterable[str] | Mapping[str, tuple[float, float] | None] | None = None,
    held_out: float = 0.2,
    max_trials: int = 150,
    seed: int = 0,
    progress: bool = True,
) -> FadingFit:
    """Searches a model's arguments until its statistics match rays, or a paper's figures.

    Give either ``target``, or any of the six figures after it. Figures are matched at the model's
    own topology, so set the measurement's first. The model and Sionna's generator stay as they are.

    Args:
        model: Where the search starts: a `TESR`, `NonStationary` or `TwoCylinder`, or your own.
        target: Links whose delay spread, K-factor and angle spreads are matched, at their positions
            and in their LoS states.
        delay_spread, k_factor_db: The RMS delay spread in seconds, and the K-factor of LoS links.
            Each is a dict from percentiles to values, or an array of samples.
        power_delay_profile: ``(delays, powers)``, in seconds and linear, with the direct path.
        correlation: ``(lags, magnitudes)`` of the correlation in time, with the lags in seconds.
        uav_correlation, ground_correlation: For each element of the model's array at that end, the
            magnitude of its correlation with the first element.
        free: The names of the arguments to fit, or a dict from names to ``(low, high)``. An
            argument of your own model needs bounds. By default, those that the target bears on.
        held_out: The share of the ground ends, or of the samples, that is kept for the score.
        max_trials: The most models that the search tries.
        seed: Repeats the fit.
        progress: Shows the count of trials on standard error.

    Returns:
        The fit, with ``arguments``, ``model``, ``gaps`` and ``plot()``. Print it for the report.

    Example:
        >>> fit = fit_fading(TESR(2e9), k_factor_db={50: 7.0}, progress=False)
        >>> round(fit.arguments["k_factor_db"], 1)
        7.0
    """
    figures = {
        "delay_spread": delay_spread,
        "k_factor_db": k_factor_db,
        "power_delay_profile": power_delay_profile,
        "correlation": correlation,
        "uav_correlation": uav_correlation,
        "ground_correlation": ground_correlation,
    }
    figures = {name: value for name, value in figures.items() if value is not None}
    _check_request(model, target, figures, free)
    share = checks.number("held_out", held_out, 0, 0.9)
    limit, progress = checks.count("max_trials", max_trials), checks.flag("progress", progress)
    rng = np.random.default_rng(checks.seed(seed))
    if target is None:
        goal = targets.from_figures(model, figures, share, rng)
    else:
        goal = targets.from_links(model, target, share, rng)

    # A new model may take a key from Sionna's generator, and would repeat the first one's warnings.
    with phy.generator_at(rng.integers(2**63, size=3, dtype=np.uint64)), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        problem = _Problem(Family(model), goal, free, rng)
        return problem.result(Search(problem.trial, problem.space, limit, progress).run(rng))


def _check_request(model: Any, target: Any, figures: dict[str, Any], free: Any) -> None:
    reason = _NOTHING_TO_FIT.get(type(model))
    has_rays = isinstance(model, AirGroundChannel) and model._has_rays
    if not has_rays or (reason and free is None):
        name = f"the class {model.__name__}" if isinstance(model, type) else type(model).__name__
        raise TypeError(
            f"fit_fading has nothing to fit in {name}{f': {reason}' if reason else ''}. Pass a "
            "model such as TESR(2e9), NonStationary(2e9) or TwoCylinder(2e9)"
        )
    if not execution.eager():
        raise TypeError("fit_fading runs SciPy: call it outside any traced function")
    if target is None and not figures:
        raise ValueError(
            "the target is empty: pass a Multipath, or figures such as delay_spread={50: 80e-9}"
        )
    if target is not None and figures:
        raise TypeError(f"give either a target or {', '.join(figures)}, but not both")


class _Problem:
    """A family of models, its free arguments and a target."""

    def __init__(self, family: Family, target: Target, free: Any, rng: np.random.Generator) -> None:
        self._family, self._target = family, target
        self._search_seed, self._fresh_seed = rng.integers(2**62, size=2).tolist()
        self._counts = _DRAWS_AT_LINKS if target.states else _DRAWS_FOR_FIGURES
        self._fewer_rays: dict[str, int] = {}
        if family.takes("num_rays") and family.value("ray_sampling") == "stratified":
            enough = 1
            if target.topics & {"angle", "correlation"}:
                enough = min(max(_RAYS_FOR_ANGLES // family.model.num_paths, _FEWEST_RAYS), 8)
            self._fewer_rays = {"num_rays": min(enough, family.value("num_rays"))}
        start = self._fresh_draws({}, target.terminals)
        self._before = [measure.of(start) for measure in target.measures]
        k_db = K_FACTOR.of(start.links)
        self.space: Space = free_space(family, free, target, np.median(k_db) if len(k_db) else 0.0)

    def trial(self, positions: np.ndarray) -> Trial:
        model = self._family.candidate(self._fewer_rays | self._arguments(positions))
        draws = Draws(model, self._target.terminals, self._counts[0], self._search_seed)
        found = [(measure, measure.of(draws)) for measure in self._target.measures]
        residuals = [measure.residuals(values) for measure, values in found]
        weights = np.repeat([measure.weight for measure, _ in found], list(map(len, residuals)))
        is_close = all(measure.gap(values) < measure.tolerance / 2 for measure, values in found)
        return Trial(np.concatenate(residuals), weights, is_close)

    def result(self, optimum: Optimum) -> FadingFit:
        family, target, space = self._family, self._target, self.space
        changes = self._arguments(optimum.positions) | self._state()
        scores, model = self._scores(changes), family.build(changes)
        remarks = list(notes.on_misses(model, target, scores))
        for title, flags in (
            ("On a bound", optimum.on_bound),
            ("Not determined by the data, so that other values fit as well", optimum.undetermined),
        ):
            if flags.any():
                remarks.append(f"{title}: {', '.join(np.array(space.labels)[flags])}.")
        remarks += [*notes.on_held_out(scores), *notes.on_states(model, target), *target.notes]
        remarks += [*notes.on_reflection(model, scores), *notes.on_antennas(model, scores)]
        # A model warns only once, and the user's should still do so.
        remarks += notes.on_warnings(family.build(changes), target)
        arguments = {k: x for k, x in family.given.items() if k not in LEADING} | changes
        on_bound, undetermined = (
            tuple(dict.fromkeys(np.array(space.owners)[flags].tolist())) for flags in optimum[1:]
        )
        free = tuple(changes)
        return FadingFit(arguments, model, on_bound, undetermined, free, target, scores, remarks)

    def _arguments(self, positions: np.ndarray) -> dict[str, Any]:
        arguments = self.space.at(positions)
        k_db = (self._family.given | arguments).get("k_factor_db")
        if "reflection_share" in arguments and k_db is not None and k_db < 0:
            # The ground cannot reflect more power than the direct ray has.
            most = round(10 ** (k_db / 10), 5)
            arguments["reflection_share"] = min(arguments["reflection_share"], most)
        return arguments

    def _state(self) -> dict[str, bool]:
        """A model that was fitted in one state must not be left in the other."""
        sampler, states = self._family.model._sampler, self._target.states
        differs = len(states) == 1 and states[0] != (sampler.los is not False)
        settable = not sampler.draws_state and self._family.takes("los")
        return {"los": states[0]} if differs and settable else {}

    def _fresh_draws(self, changes: dict[str, Any], terminals: Any) -> Draws:
        # Of all the statistics, only a link's angle spreads are biased by having fewer rays.
        rays = {} if "angle" in self._target.topics else self._fewer_rays
        model = self._family.candidate(rays | changes)
        return Draws(model, terminals, self._counts[1], self._fresh_seed)

    def _scores(self, changes: dict[str, Any]) -> list[Score]:
        target, scores = self._target, []
        after = self._fresh_draws(changes, target.terminals)
        unseen = self._fresh_draws(changes, target.held_out_terminals)
        for measure, before in zip(target.measures, self._before, strict=True):
            gap = None
            if isinstance(measure, Samples) and len(measure.held_out):
                gap = largest_gap(measure.held_out, measure.of(unseen))
            scores.append(Score(measure, before, measure.of(after), gap))
        return scores
