"""UAVs over 19 masts with down-tilted sectors: coupling loss, SINR, serving cells and handovers.

The second picture is saved beside the first, with "_handovers" added to its name.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from sionna.phy import config
from sionna.phy.channel.tr38901 import AntennaArray
from sionna.phy.constants import SPEED_OF_LIGHT
from sionna.sys import gen_hexgrid_topology

from sionna_uav import TESR, TR36777, TR36777Channel, Trajectory, with_uavs

CARRIER, HEIGHTS, SPACING, MAST = 2e9, (30, 60, 120, 300), 500.0, 25.0
TX_POWER_DBM, BANDWIDTH, NOISE_FIGURE_DB = 46.0, 10e6, 9.0
DOWNTILT = np.deg2rad(10)
# A neighbour takes over once its power, averaged over WINDOW, is MARGIN_DB better for WAIT.
STEP, WINDOW, WAIT, MARGIN_DB = 0.04, 0.2, 0.16, 3.0

# Each sector is a column of eight elements, fed so that its beam points down.
SECTOR = AntennaArray(8, 1, "single", "V", "38.901", CARRIER, vertical_spacing=0.8)
WAVELENGTHS_UP = np.asarray(SECTOR.ant_pos)[:, 2] * CARRIER / SPEED_OF_LIGHT
FEED = np.exp(2j * np.pi * WAVELENGTHS_UP * np.sin(DOWNTILT)) / np.sqrt(SECTOR.num_ant)


def downlink(kind, **options):
    return kind(
        CARRIER,
        bs_array=SECTOR,
        direction="downlink",
        large_scale=TR36777("UMa-AV"),
        spatial_consistency=True,
        **options,
    )


def drop(height):
    """A UAV over each of the 57 sectors, with wrap-around: the arguments of ``set_topology``."""
    users = gen_hexgrid_topology(
        batch_size=1,
        num_rings=2,
        num_ut_per_sector=1,
        scenario="uma",
        isd=SPACING,
        bs_height=MAST,
        downtilt_to_sector_center=False,
    )
    return with_uavs(users, height=height)


def gains(a):
    """Each beam's power over the whole band, as a share of that sent: [UAVs, sectors, times]."""
    beams = np.einsum("usept,e->uspt", np.asarray(a)[0, :, 0], FEED)
    return np.sum(np.abs(beams) ** 2, 2)


def loss_and_sinr_db(gain, serving=None):
    """From gains [UAVs, sectors], with all sectors sending. By default the strongest serves."""
    own = gain.max(1) if serving is None else gain[np.arange(len(gain)), serving]
    noise_dbm = -174 + 10 * np.log10(BANDWIDTH) + NOISE_FIGURE_DB
    rest = gain.sum(1) - own + 10 ** ((noise_dbm - TX_POWER_DBM) / 10)
    return -10 * np.log10(own), 10 * np.log10(own / rest)


def distributions(axes, heights, drops):
    model = downlink(TR36777Channel)
    print(f"{'Height (m)':>10}{'Coupling loss (dB)':>26}{'SINR (dB)':>26}")
    print(" " * 10 + f"{'5%':>12}{'50%':>7}{'95%':>7}" * 2)
    for height in heights:
        gain = []
        for _ in range(drops):
            model.set_topology(*drop(height))
            gain.append(gains(model(1, 1, 1.0)[0])[..., 0])
        row = f"{height:>10}"
        for ax, values in zip(axes, loss_and_sinr_db(np.concatenate(gain)), strict=True):
            ax.ecdf(values, label=f"{height} m")
            row += "{:>12.1f}{:>7.1f}{:>7.1f}".format(*np.percentile(values, [5, 50, 95]))
        print(row, flush=True)
    for ax, label in zip(axes, ("Coupling loss to the serving cell", "Downlink SINR"), strict=True):
        ax.set(xlabel=f"{label} (dB)", ylabel="Share of UAVs")
        ax.grid(alpha=0.3)
        ax.legend()


def colours(sectors):
    """A colour for each mast. Sionna numbers a mast's three sectors in a row."""
    return plt.get_cmap("tab20")(np.asarray(sectors) // 3)


def draw_masts(ax, places):
    own = colours(np.arange(0, len(places), 3))
    ax.scatter(*places[::3, :2].T, s=70, c=own, marker="^", edgecolors="k")
    ax.set(xlabel="East (m)", ylabel="North (m)", aspect="equal")


def serving_maps(axes, heights, places, orientations, points):
    """By the direct ray alone, without shadowing or wrap-around, so that the lobes show."""
    model = downlink(TESR, k_factor_db=np.inf, los=True, enable_shadow_fading=False, num_rays=1)
    axis = np.linspace(-2.2, 2.2, points) * SPACING
    for ax, height in zip(axes, heights, strict=True):
        grid = np.stack([*np.meshgrid(axis, axis), np.full([points, points], height)], -1)
        serving = []
        for row in grid:
            model.set_topology(row, places, ground_orientations=orientations)
            serving.append(gains(model(1, 1, 1.0)[0])[..., 0].argmax(1))
        nearest = np.linalg.norm(grid[:, :, None] - places, axis=-1).argmin(-1)
        far = np.mean(np.array(serving) // 3 != nearest // 3)
        ax.pcolormesh(axis, axis, colours(serving))
        draw_masts(ax, places)
        ax.set_title(f"Serving mast at {height} m: {far:.0%} not the nearest", fontsize="medium")


def serving_cells(power_db):
    """The cell at each step, from averaged powers [times, sectors]."""
    cells, ahead_for = [power_db[0].argmax()], np.zeros(power_db.shape[1])
    for now in power_db[1:]:
        ahead_for = np.where(now > now[cells[-1]] + MARGIN_DB, ahead_for + 1, 0)
        ready = ahead_for > round(WAIT / STEP)
        cells.append(np.where(ready, now, -np.inf).argmax() if ready.any() else cells[-1])
        if ready.any():
            ahead_for[:] = 0
    return np.array(cells)


def handovers(places, orientations, length):
    """TR36777Channel describes drops only, so TESR flies, under the same law."""
    model = downlink(TESR, k_factor_db=20, angles="around")
    route = Trajectory.line([-length / 2, -150, 120], [length / 2, 100, 120], speed=20)
    sectors = [
        Trajectory.hover(place, route.duration, orientation=orientation)
        for place, orientation in zip(places, orientations, strict=True)
    ]
    times = np.arange(0, route.duration, STEP)
    gain = gains(model.fly(route, sectors).cir(times)[0])[0].T
    count = round(WINDOW / STEP)
    averaged = [gain[max(i - count, 0) : i].mean(0) for i in range(1, len(times) + 1)]
    power_dbm = TX_POWER_DBM + 10 * np.log10(averaged)
    cells = serving_cells(power_dbm)
    changes = np.flatnonzero(np.diff(cells)) + 1
    summary = f"{len(changes)} handovers in {route.duration:.0f} s at 120 m"
    print(summary)

    figure, axes = plt.subplot_mosaic("ab;ac", figsize=(13, 5.5), layout="constrained")
    track = np.asarray(route.position(times))[:, :2]
    for i in [0, *changes]:
        ends = np.transpose([track[i], places[cells[i], :2]])
        axes["a"].plot(*ends, color=colours(cells[i]), linewidth=0.8, zorder=0)
    axes["a"].scatter(*track.T, s=12, c=colours(cells))
    draw_masts(axes["a"], places)
    axes["a"].set_title(summary)
    served = power_dbm[np.arange(len(times)), cells]
    axes["b"].plot(times, power_dbm, color="0.85", linewidth=0.5, zorder=0)
    axes["b"].scatter(times, served, s=4, c=colours(cells))
    axes["b"].set(ylabel="Power of each cell (dBm)", ylim=(served.min() - 10, served.max() + 3))
    axes["c"].scatter(times, loss_and_sinr_db(gain, cells)[1], s=4, c=colours(cells))
    axes["c"].set(xlabel="Time (s)", ylabel="SINR (dB)")
    for time in times[changes]:
        axes["c"].axvline(time, color="0.85", linewidth=0.6, zorder=0)
    return figure


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one drop, a coarse map, a short hop")
    parser.add_argument("--output", default="network.png", metavar="FILE", type=Path)
    args = parser.parse_args(argv)
    config.seed = 1
    drops, points, length = (1, 8, 20) if args.quick else (30, 120, 1600)
    _, places, _, orientations, *_ = drop(HEIGHTS[0])
    places, orientations = np.asarray(places)[0], np.asarray(orientations)[0]

    figure, axes = plt.subplot_mosaic(
        "aabb;cdef", figsize=(16, 8), height_ratios=[4, 5], layout="constrained"
    )
    distributions([axes[name] for name in "ab"], HEIGHTS, drops)
    serving_maps([axes[name] for name in "cdef"], HEIGHTS, places, orientations, points)
    figure.savefig(args.output, dpi=100)
    second = args.output.with_stem(f"{args.output.stem}_handovers")
    handovers(places, orientations, length).savefig(second, dpi=100)
    print(f"Saved {args.output} and {second}")


if __name__ == "__main__":
    main()
