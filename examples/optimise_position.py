"""Places a UAV for the best sum rate to three stations: by gradient, and by a grid search."""

import argparse
import math

import matplotlib.pyplot as plt
import numpy as np
import sionna
from sionna.phy import config
from sionna.phy.channel.tr38901 import Antenna

from sionna_uav import TESR, TR36777
from sionna_uav.extend import xp

CARRIER, HEIGHT, NO = 2e9, 150.0, 1e-10
STATIONS = np.array([[-150.0, -60, 10], [120, -90, 10], [40, 160, 10]])
# The UAV's antenna looks down, so its pattern matters too.
FACING_DOWN = [0, np.pi / 2, 0]


def tensorflow_gradient(function):
    import tensorflow as tf

    @tf.function
    def gradient(place):
        with tf.GradientTape() as tape:
            tape.watch(place)
            value = function(place)
        return tape.gradient(value, place)

    return gradient


def pytorch_gradient(function):
    def gradient(place):
        function(place.requires_grad_()).backward()
        return place.grad

    return gradient


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a coarse grid and few steps")
    parser.add_argument("--output", default="optimise_position.png", metavar="FILE")
    args = parser.parse_args(argv)
    config.seed = 1
    steps, points, batch_size = (60, 9, 32) if args.quick else (200, 31, 256)
    arrays = Antenna("dual", "VH", "38.901", CARRIER), Antenna("dual", "VH", "omni", CARRIER)
    # At this height the line of sight is certain. No gradient passes through a random state.
    model = TESR(CARRIER, *arrays, large_scale=TR36777("UMa-AV"))

    def sum_rate(place):
        """bit/s/Hz, averaged over fading and shadowing. Paths and polarisations are combined."""
        model.set_topology([place[0], place[1], HEIGHT], STATIONS, uav_orientations=FACING_DOWN)
        a, _ = model(batch_size, 1, 1.0)
        power = xp.sum(xp.real(a * xp.conj(a)), axis=(2, 3, 4, 5, 6))
        return xp.sum(xp.log1p(power / NO)) / math.log(2) / batch_size

    differentiate = tensorflow_gradient if sionna.__version__.startswith("1.") else pytorch_gradient
    gradient, path = differentiate(sum_rate), [np.array([-280.0, 250.0])]
    for count, metres in enumerate(np.geomspace(30, 0.5, steps), 1):
        uphill = np.asarray(gradient(xp.asarray(path[-1])))
        path.append(path[-1] + metres * uphill / np.linalg.norm(uphill))
        print(f"\rGradient step {count} of {steps}", end="", flush=True)
    print()

    def score(candidate):
        # The same draws everywhere, so that differences are not noise.
        config.seed = 2
        return float(sum_rate(candidate))

    axis, rates = np.linspace(-300, 300, points), []
    for count, north in enumerate(axis, 1):
        rates.append([score([east, north]) for east in axis])
        print(f"\rGrid row {count} of {points}", end="", flush=True)
    best = axis[list(np.unravel_index(np.argmax(rates), (points, points)))[::-1]]
    found = {"gradient": path[-1], "grid": best}
    print()
    for name, (east, north) in found.items():
        print(
            f"{name:>9}: {east:6.1f} m east, {north:6.1f} m north, {score([east, north]):.2f} "
            "bit/s/Hz"
        )

    figure, ax = plt.subplots(figsize=(6.4, 5), layout="constrained")
    figure.colorbar(ax.contourf(axis, axis, rates, 20), label="Sum rate (bit/s/Hz)")
    ax.plot(*np.transpose(path), "r.-", label="gradient ascent")
    ax.plot(*best, "kx", markersize=12, label="best of the grid")
    ax.plot(*STATIONS[:, :2].T, "k^", label="stations")
    ax.set(xlabel="East (m)", ylabel="North (m)", aspect="equal")
    ax.legend()
    figure.savefig(args.output, dpi=110)
    print(f"Saved {args.output}")
    return {name: score(point) for name, point in found.items()}


if __name__ == "__main__":
    main()
