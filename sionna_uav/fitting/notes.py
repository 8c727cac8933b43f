"""The report's sentences on what a fit could not do."""

import warnings
from collections.abc import Iterator

import numpy as np

from sionna_uav.backend import entry, execution, xp
from sionna_uav.core.numerics import SPEED_OF_LIGHT
from sionna_uav.engine.base import AirGroundChannel
from sionna_uav.fitting.measures import Samples, largest_gap
from sionna_uav.fitting.result import Score
from sionna_uav.fitting.targets import Target
from sionna_uav.geometry.surfaces import ring_length
from sionna_uav.geometry.terminals import Terminals
from sionna_uav.geometry.vectors import Coordinates, Endpoints
from sionna_uav.models.non_stationary import NonStationary
from sionna_uav.models.tesr import TESR
from sionna_uav.models.two_cylinder import TwoCylinder


def on_misses(model: AirGroundChannel, target: Target, scores: list[Score]) -> Iterator[str]:
    """Which statistics are out of reach, why, and what to use instead."""
    if not (missed := [x.measure for x in scores if not x.is_met]):
        return
    yield (
        f"The search found no {type(model).__name__} that reaches the target in: "
        f"{'; '.join(x.label for x in missed)}. A larger max_trials lets it search longer."
    )
    if any(x.topic in ("delay", "profile") for x in missed):
        if isinstance(model, TwoCylinder):
            yield "TwoCylinder is narrowband. TESR and NonStationary have a delay spread."
        elif isinstance(model, TESR | NonStationary):
            yield _on_the_mast(target.terminals)
    if target.states:
        yield "SiteChannel(site=target) can reach it, since it draws from the target's own rays."
    else:
        yield (
            "More free arguments, or the measurement's own topology, may help. SiteChannel has no "
            "such limits of geometry: it takes its delays and angles from the rays of a Multipath."
        )


def on_held_out(scores: list[Score]) -> Iterator[str]:
    """Where a statistic is met on the fitted data only."""
    for score in scores:
        measure, gap = score.measure, score.held_out_gap
        if isinstance(measure, Samples) and score.is_met and (gap or 0) > measure.tolerance:
            own = largest_gap(measure.samples, measure.held_out)
            yield (
                f"{measure.label}: the {len(measure.held_out)} held-out values are {gap:.2f} from "
                f"the model, and {own:.2f} from the rest of the target."
            )


def on_states(model: AirGroundChannel, target: Target) -> Iterator[str]:
    """Where the model, left to itself, would be in a state that it was not fitted in."""
    if len(target.states) == 2:
        yield "One set of arguments serves both states here. A fit to each state comes closer."
        if not model._sampler.draws_state:
            yield "The model draws no LoS state: pass los to set_topology, or give it large_scale."
    elif target.states and model._sampler.draws_state:
        state = "LoS" if target.states[0] else "NLoS"
        yield f"Only {state} links were fitted, but the path-loss model draws both states."


def on_reflection(model: AirGroundChannel, scores: list[Score]) -> Iterator[str]:
    """The search keeps the reflection below the direct ray at the median K, but K may scatter."""
    share = model.reflection_share if isinstance(model, TESR) else 0  # type: ignore[attr-defined]
    for score in scores:
        if (
            score.measure.topic == "k"
            and (over := np.mean(10 ** (score.after / 10) < share)) > 0.05
        ):
            yield (
                f"On {over:.0%} of the LoS links, the reflection is stronger than the direct ray, "
                "which no flat ground can do. Read it as all the echoes from near the station."
            )


def on_antennas(model: AirGroundChannel, scores: list[Score]) -> Iterator[str]:
    """Delay spreads, K and angle spreads are fitted to the rays, before any antenna weighs them."""
    arrays = model._config.uav, model._config.ground
    of_rays = any(x.measure.topic != "correlation" for x in scores)
    if of_rays and any(array.directional for array in arrays):
        yield (
            "Delay spreads, K-factors and angle spreads are those of the rays, between isotropic "
            "antennas. This model's directional antennas will see other values."
        )


def on_warnings(model: AirGroundChannel, target: Target) -> list[str]:
    """What the fitted model would warn of at the target's positions."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        _check_range(model, target.terminals)
    ours = [str(x.message) for x in caught if x.category is UserWarning]
    return [f"At these positions the model warns: {x}." for x in dict.fromkeys(ours)]


@entry
def _check_range(model: AirGroundChannel, terminals: Terminals) -> None:
    model._check_range(terminals)


def _on_the_mast(terminals: Terminals) -> str:
    uav, ground, _ = terminals.known_links()
    with execution.outside_graphs():
        ends = Endpoints(*(Coordinates(*xp.unstack(xp.asarray(x), -1)) for x in (uav, ground)))
        excess = xp.to_numpy(ring_length(ends, 0.0) - ends.distance())
    return (
        f"The model's rings lie on the ground, so at a station {np.median(ground[..., 2]):.3g} m "
        f"high their echoes come at least about {np.median(excess) / SPEED_OF_LIGHT * 1e9:.0f} ns "
        "after the direct path. If the target's come earlier, the mast's height forbids them."
    )
