"""A flying base station serves users who walk among buildings. Which route should it take?

The first route follows the users' centroid. Gradient ascent through the MIMO sum rate improves it.
A greedy agent instead tries nine moves at each step, and takes the best. Both plan in a frozen
model, and all are scored in worlds that they have not seen.
"""

import argparse
import math

import matplotlib.pyplot as plt
import numpy as np
import sionna
from scipy import ndimage
from sionna.phy.channel.tr38901 import AntennaArray

from sionna_uav import TESR, City, plot
from sionna_uav.extend import xp

CARRIER, TX_POWER_DBM, NOISE_DBM = 3.5e9, 10.0, -94.0
HEIGHT, START = 80.0, np.array([-200.0, -180.0])
SECONDS_A_STEP, UAV_SPEED, USER_SPEED, NUM_USERS = 3.0, 10.0, 1.5, 4
REACH = SECONDS_A_STEP * UAV_SPEED
FACING_DOWN = [0, np.pi / 2, 0]

if sionna.__version__.startswith("1."):
    import tensorflow as tf

    log_determinant = tf.linalg.logdet

    def gradient_of(function):
        @tf.function
        def gradient(x):
            with tf.GradientTape() as tape:
                tape.watch(x)
                value = function(x)
            return tape.gradient(value, x)

        return gradient

else:
    import torch

    def log_determinant(matrix):
        return torch.linalg.slogdet(matrix).logabsdet

    def gradient_of(function):
        return lambda x: torch.autograd.grad(function(x.requires_grad_()), x)[0]


def walks(city, steps):
    """The users' positions, ``[steps, users, 3]``. Each walks straight along a street."""
    rng, found = np.random.default_rng(3), []
    metres = np.arange(steps)[:, None] * SECONDS_A_STEP * USER_SPEED
    near_a_wall = ndimage.maximum_filter(city.heights, 5)
    kerbs = City(near_a_wall, city.cell_size, city.corner)
    while len(found) < NUM_USERS:
        heading = rng.choice([[1, 0], [-1, 0], [0, 1], [0, -1]])
        walk = rng.uniform(-50, 100, 2) + metres * heading
        if not np.asarray(kerbs.height(*walk.T)).any():
            found.append(np.c_[walk, np.full(steps, 1.5)])
    return np.stack(found, 1)


def at_height(places):
    return xp.concat([places, HEIGHT * xp.ones_like(places[..., :1])], -1)


def channel(world, uav, users, worlds):
    """The narrowband channel from the users, ``[worlds, UAV positions, UAV elements, users]``."""
    world.set_topology(uav, users, uav_orientations=FACING_DOWN)
    a, _ = world(worlds, 1, 1.0)
    return xp.sum(a, axis=(4, 5, 6))


def sum_rate(h):
    """log₂ det(I + SNR·HᴴH) in bit/s/Hz, over the last two axes."""
    h = h * 10 ** ((TX_POWER_DBM - NOISE_DBM) / 20)
    gram = xp.conj(xp.matrix_transpose(h)) @ h
    return log_determinant(gram + xp.asarray(np.eye(NUM_USERS, dtype=np.complex64))) / math.log(2)


def mean_rates(world, places, users, worlds):
    """The rate at each of the UAV's places, averaged over the worlds."""
    return np.asarray(sum_rate(channel(world, at_height(xp.asarray(places)), users, worlds))).mean(
        0
    )


def greedy(world, users, worlds):
    """At each step the agent stays, or flies at full speed toward one of eight compass points."""
    headings = np.exp(2j * np.pi * np.arange(8) / 8)
    moves, route = np.r_[[[0, 0]], REACH * np.c_[headings.real, headings.imag]], [START]
    for now in users:
        candidates = route[-1] + moves
        route.append(candidates[mean_rates(world, candidates, now, worlds).argmax()])
    return np.array(route[1:])


def within_reach(route):
    """Moves each point toward the one before it, until the UAV can get there in one step."""
    kept = [START]
    for point in route:
        move = point - kept[-1]
        kept.append(kept[-1] + move * REACH / max(REACH, np.linalg.norm(move)))
    return np.array(kept[1:])


def by_gradient(fading, city, users, route, iterations, softness):
    """Improves a route with Adam. Each of its steps is one example of the batch.

    The LoS state has no gradient. So ``fading`` has unit power, and the path loss comes from a map
    whose shadows have edges ``softness`` metres wide.
    """
    soft_city = City(city.heights, city.cell_size, city.corner, softness=softness)

    def mean_rate(places):
        uav = at_height(places)[:, None]
        gain = 10 ** (-soft_city.path_loss_db(uav, users, CARRIER) / 20)
        h = channel(fading, uav, users, len(users))[:, 0]
        return xp.mean(sum_rate(h * xp.astype(gain, h.dtype)[:, None]))

    gradient, mean, square = gradient_of(mean_rate), 0, 0
    for metres in np.geomspace(softness, softness / 10, iterations):
        slope = np.asarray(gradient(xp.asarray(route)))
        mean, square = 0.7 * mean + 0.3 * slope, 0.9 * square + 0.1 * slope**2
        route = within_reach(route + metres * mean / np.sqrt(square + 1e-12))
    return route


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few iterations and worlds")
    parser.add_argument("--output", default="optimise_position.png", metavar="FILE")
    args = parser.parse_args(argv)
    steps, iterations, worlds = (20, 25, 8) if args.quick else (30, 50, 64)

    city = City.random("urban", size=500, seed=2)
    users = walks(city, steps)
    # Here "downlink" means from the ground to the UAV, so the UAV receives.
    link = CARRIER, AntennaArray(2, 2, "single", "V", "omni", CARRIER), None, "downlink"
    shared = {"angles": "around", "large_scale": city, "num_rays": 8}
    model = TESR(*link, **shared)
    fading = TESR(*link, **shared, enable_pathloss=False, phase_gradients=False).frozen(seed=1)
    improved = following = within_reach(users[..., :2].mean(1))
    # Wide edges lead out of deep shadows, and narrow ones are closer to the truth.
    for softness in (8, 2):
        improved = by_gradient(fading, city, users, improved, iterations, softness)
    routes = {
        "centroid": following,
        "greedy": greedy(model.frozen(seed=1), users, worlds),
        "gradient": improved,
    }

    figure, (above, along) = plt.subplots(1, 2, figsize=(12, 5), layout="constrained")
    plot.city(city, above)
    above.plot(users[..., 0], users[..., 1], "C4", linewidth=3)
    above.plot(*users[-1, :, :2].T, "C4o", label="users, at the end of their walks")
    unseen, results = model.frozen(seed=2), {}
    for (name, route), colour in zip(routes.items(), ["C0", "C3", "C2"], strict=True):
        pairs = zip(route[:, None], users, strict=True)
        rates = np.concatenate([mean_rates(unseen, *pair, worlds) for pair in pairs])
        results[name] = rates.mean()
        print(f"{name:>9}: {rates.mean():.1f} bit/s/Hz on average, {rates[-1]:.1f} at the end")
        above.plot(*np.r_[[START], route].T, colour + ".-", label=name)
        along.plot(SECONDS_A_STEP * np.arange(1, steps + 1), rates, colour + ".-", label=name)
    above.legend(fontsize="small", loc="lower right")
    along.set(xlabel="Time (s)", ylabel="Sum rate (bit/s/Hz)")
    along.grid(alpha=0.3)
    along.legend()
    figure.savefig(args.output, dpi=110)
    print(f"Saved {args.output}")
    return results


if __name__ == "__main__":
    main()
