"""A base station on a UAV: the outage of the users beneath it against its height.

Too low, and buildings hide the users. Too high, and all of them are far away.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

from sionna_uav import AlHourani, ElevationAwareChannel

CARRIER, RADIUS, SHADOWING_DB = 2e9, 400.0, (3.0, 8.0)
# A user is in outage if path loss and shadowing exceed this.
BUDGET_DB = 96.0
ENVIRONMENTS = ("suburban", "urban", "dense-urban")


def in_outage(environment, heights, users, drops):
    """Bools ``[heights, drops, users]``, with the UAV over the origin."""
    model = ElevationAwareChannel(
        CARRIER,
        large_scale=AlHourani(environment, shadow_std_db=SHADOWING_DB),
        spatial_consistency="both",
    )
    outages = []
    for height in heights:
        # The station flies, so it is the UAV here. Its users are the ground's terminals.
        model.set_topology(uav_loc=[0, 0, height], ground_loc=users)
        # One seed for all heights keeps the curve smooth.
        links = model.draw(drops, 1, 1.0, seed=1).links
        outages.append(np.asarray(links.path_loss_db + links.shadow_fading_db)[..., 0] > BUDGET_DB)
    return np.array(outages)


def over_the_disc(count):
    """Users 1.5 m high, spread evenly like a sunflower's seeds."""
    number = np.arange(count) + 0.5
    place = RADIUS * np.sqrt(number / count) * np.exp(1j * np.pi * (3 - 5**0.5) * number)
    return np.c_[place.real, place.imag, np.full(count, 1.5)]


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one city, few heights and users")
    parser.add_argument("--output", default="flying_base_station.png", metavar="FILE")
    args = parser.parse_args(argv)
    heights = np.geomspace(40, 800, 5 if args.quick else 20).round()
    drops, dots = (30, 200) if args.quick else (100, 20_000)

    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.8), layout="constrained")
    best = {}
    for name in ["urban"] if args.quick else ENVIRONMENTS:
        outage = in_outage(name, heights, over_the_disc(100), drops).mean((1, 2))
        best[name] = heights[outage.argmin()]
        (line,) = left.loglog(heights, outage, label=name)
        left.plot(best[name], outage.min(), "o", color=line.get_color())
        print(f"{name}: best at {best[name]:.0f} m, with {outage.min():.2%} in outage", flush=True)
    left.set(xlabel="Height of the UAV (m)", ylabel=f"Share of users in outage within {RADIUS:g} m")
    left.set_xticks(ticks := [50, 100, 200, 400, 800], map(str, ticks))
    left.set_xticks([], minor=True)
    left.grid(alpha=0.3, which="both")
    left.legend()

    users = over_the_disc(dots)
    out = in_outage("urban", [best["urban"] / 2], users, 1)[0, 0]
    right.scatter(*users[~out, :2].T, s=4, color="0.85", label="served")
    right.scatter(*users[out, :2].T, s=4, color="C3", label="in outage")
    right.set(xlabel="East (m)", ylabel="North (m)", aspect="equal")
    right.set_title(f"One urban drop at {best['urban'] / 2:.0f} m: neighbours fail together")
    figure.legend(*right.get_legend_handles_labels(), loc="outside right center", markerscale=3)
    figure.savefig(args.output, dpi=110)
    print(f"Saved {args.output}")


if __name__ == "__main__":
    main()
