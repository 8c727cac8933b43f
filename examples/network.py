"""A UAV crosses a cellular network at 160 km/h: RSRP by cell, handovers and radio-link failures.

The network has 19 masts with three down-tilted sectors each. The same flight is made under each
of the three alternatives of 3GPP TR 36.777, with the same shadowing and the same LoS states.

A second picture, with "_drops" added to its name, shows UAVs that are dropped at four heights.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from sionna.phy import config
from sionna.phy.channel.tr38901 import AntennaArray
from sionna.phy.constants import SPEED_OF_LIGHT
from sionna.sys import gen_hexgrid_topology

from sionna_uav import TESR, TR36777, TR36777Channel, Trajectory, with_uavs

CARRIER, SPACING, MAST, DOWNTILT = 2e9, 500.0, 25.0, np.deg2rad(10)
TX_POWER_DBM, BANDWIDTH, SUBCARRIERS, NOISE_FIGURE_DB = 46.0, 10e6, 600, 9.0
# The shares of the time in which the other sectors send. The picture shows the first.
LOADS = 0.25, 1.0
FLIGHT_HEIGHT, SPEED, DROP_HEIGHTS = 100.0, 160 / 3.6, (30, 60, 120, 300)
# The UAV measures every cell once in STEP seconds, and averages over WINDOW.
STEP, WINDOW = 0.04, 0.2
# Event A3: a neighbour's RSRP has been A3_OFFSET_DB above the serving cell's for TIME_TO_TRIGGER.
A3_OFFSET_DB, TIME_TO_TRIGGER = 3.0, 0.16
# A link is out of sync from an SINR below Q_OUT_DB until one above Q_IN_DB. After T310 it fails.
Q_OUT_DB, Q_IN_DB, T310 = -8.0, -6.0, 1.0

# Each sector is a column of eight elements, fed so that its beam points down.
SECTOR = AntennaArray(8, 1, "single", "V", "38.901", CARRIER, vertical_spacing=0.8)
WAVELENGTHS_UP = np.asarray(SECTOR.ant_pos)[:, 2] * CARRIER / SPEED_OF_LIGHT
FEED = np.exp(2j * np.pi * WAVELENGTHS_UP * np.sin(DOWNTILT)) / np.sqrt(SECTOR.num_ant)


def downlink(**options):
    """UMa-AV. Without spatial consistency, a mast's three sectors would see unrelated channels."""
    return TR36777Channel(
        CARRIER, bs_array=SECTOR, direction="downlink", spatial_consistency=True, **options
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


def sinr_db(gain, load=1.0):
    """The SINR that each sector would give, with the others at this load. Sectors come last."""
    noise_dbm = -174 + 10 * np.log10(BANDWIDTH) + NOISE_FIGURE_DB
    others = load * (gain.sum(-1, keepdims=True) - gain)
    return 10 * np.log10(gain / (others + 10 ** ((noise_dbm - TX_POWER_DBM) / 10)))


def measure(model, route, places, orientations, seed):
    """Every sector's gain along the route, averaged as the UAV does: [times, sectors]."""
    sectors = [
        Trajectory.hover(place, route.duration, orientation=orientation)
        for place, orientation in zip(places, orientations, strict=True)
    ]
    a, _ = model.fly(route, sectors, seed=seed).cir(np.arange(0, route.duration, STEP))
    gain, count = gains(a)[0].T, round(WINDOW / STEP)
    return np.array([gain[max(i - count, 0) : i].mean(0) for i in range(1, len(gain) + 1)])


class Connection(NamedTuple):
    """The serving cell at each step, and the steps at which it changed in either way."""

    cells: np.ndarray
    handovers: list
    failures: list

    def serving(self, values):
        """The serving cell's, of values [times, sectors]."""
        return values[np.arange(len(values)), self.cells]


def connect(rsrp, sinr):
    """Follows A3 handovers and radio-link failures, neither of which takes any time here.

    A UAV that is out of sync cannot hear a handover command. After a failure, it joins the
    strongest cell.
    """
    cell, cells, handovers, failures = rsrp[0].argmax(), [], [], []
    steps_ahead, steps_out_of_sync = np.zeros(rsrp.shape[1]), 0
    for step, (power, quality) in enumerate(zip(rsrp, sinr, strict=True)):
        steps_ahead = np.where(power > power[cell] + A3_OFFSET_DB, steps_ahead + 1, 0)
        triggered = steps_ahead > round(TIME_TO_TRIGGER / STEP)
        out_of_sync = quality[cell] < (Q_IN_DB if steps_out_of_sync else Q_OUT_DB)
        steps_out_of_sync = steps_out_of_sync + 1 if out_of_sync else 0
        if steps_out_of_sync > round(T310 / STEP):
            failures.append(step)
            cell, steps_ahead, steps_out_of_sync = power.argmax(), 0, 0
        elif triggered.any() and not out_of_sync:
            handovers.append(step)
            cell, steps_ahead = np.where(triggered, power, -np.inf).argmax(), 0
        cells.append(cell)
    return Connection(np.array(cells), handovers, failures)


def colours(sectors):
    """A colour for each mast. Sionna numbers a mast's three sectors in a row."""
    return plt.get_cmap("tab20")(np.asarray(sectors) // 3)


def draw_masts(ax, places):
    own = colours(np.arange(0, len(places), 3))
    ax.scatter(*places[::3, :2].T, s=70, c=own, marker="^", edgecolors="k")
    ax.set(xlabel="East (m)", ylabel="North (m)", aspect="equal")


def draw_flight(axes, route, places, rsrp, sinr, connection):
    """A map with a line to each new serving mast, the RSRP of every cell, and the SINR."""
    (plan, power, quality), (cells, handovers, failures) = axes, connection
    times, own = np.arange(len(cells)) * STEP, colours(cells)
    track = np.asarray(route.position(times))[:, :2]
    for step in [0, *handovers, *failures]:
        ends = np.transpose([track[step], places[cells[step], :2]])
        plan.plot(*ends, color=own[step], linewidth=0.8, zorder=0)
    plan.scatter(*track.T, s=12, c=own)
    draw_masts(plan, places)

    served = connection.serving(rsrp)
    power.plot(times, rsrp, color="0.85", linewidth=0.5, zorder=0)
    power.scatter(times, served, s=4, c=own)
    power.set(ylabel="RSRP of each cell (dBm)", ylim=(served.min() - 8, served.max() + 5))

    served = connection.serving(sinr)
    quality.scatter(times, served, s=4, c=own)
    quality.axhline(Q_OUT_DB, color="k", linestyle=":", label="out of sync below")
    for steps, style, label in (handovers, "k|", "handover"), (failures, "rx", "link failure"):
        before = np.array(steps, int) - 1
        quality.plot(times[before], served[before], style, markersize=11, label=label)
    quality.set(xlabel="Time (s)", ylabel="SINR of the serving cell (dB)")


def flights(places, orientations, length, seed):
    """One flight under each alternative: a table of its events, and a picture."""
    route = Trajectory.line(
        [-length / 2, -150, FLIGHT_HEIGHT], [length / 2, -100, FLIGHT_HEIGHT], speed=SPEED
    )
    figure, axes = plt.subplots(3, 3, figsize=(15, 11), sharey="row", layout="constrained")
    print(f"{route.duration:.0f} s at {FLIGHT_HEIGHT:.0f} m. RSRP and SINR are medians.")
    print(f"{'':13}  Load (%)  Handovers  Failures  RSRP (dBm)  SINR (dB)")
    for alternative, column in zip((1, 2, 3), axes.T, strict=True):
        model = downlink(alternative=alternative, los_coherence_distance=50.0)
        gain = measure(model, route, places, orientations, seed)
        rsrp = TX_POWER_DBM + 10 * np.log10(gain / SUBCARRIERS)  # The power on one subcarrier.
        for load in LOADS:
            sinr = sinr_db(gain, load)
            connection = connect(rsrp, sinr)
            counts = 100 * load, len(connection.handovers), len(connection.failures)
            medians = (np.median(connection.serving(x)) for x in (rsrp, sinr))
            row = "{:>10.0f}{:>11}{:>10}{:>12.1f}{:>11.1f}".format(*counts, *medians)
            print(f"Alternative {alternative}{row}", flush=True)
            if load == LOADS[0]:
                draw_flight(column, route, places, rsrp, sinr, connection)
                column[0].set_title(f"Alternative {alternative}, at a load of {load:.0%}")
    axes[-1, 0].legend(loc="lower left", fontsize="small")
    return figure


def loss_and_sinr_db(gain):
    """From gains [UAVs, sectors], where the strongest sector serves."""
    return -10 * np.log10(gain.max(1)), sinr_db(gain).max(1)


def distributions(axes, heights, drops):
    model = downlink()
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


def serving_maps(axes, heights, places, orientations, points):
    """By the direct ray alone, without shadowing or wrap-around, so that the lobes show."""
    direct = {"k_factor_db": np.inf, "los": True, "enable_shadow_fading": False}
    # Any model has that ray, and one with few others is the fastest.
    model = TESR(CARRIER, None, SECTOR, "downlink", large_scale=TR36777(), num_rays=1, **direct)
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


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a short hop, and one drop")
    parser.add_argument("--seed", type=int, default=0, help="another flight on the same route")
    parser.add_argument("--output", default="network.png", metavar="FILE", type=Path)
    args = parser.parse_args(argv)
    config.seed = 1
    length, drops, points = (20, 1, 8) if args.quick else (2000, 30, 120)
    _, places, _, orientations, *_ = drop(FLIGHT_HEIGHT)
    places, orientations = np.asarray(places)[0], np.asarray(orientations)[0]
    flights(places, orientations, length, args.seed).savefig(args.output, dpi=80)

    figure, axes = plt.subplot_mosaic(
        "aabb;cdef", figsize=(16, 8), height_ratios=[4, 5], layout="constrained"
    )
    distributions([axes[name] for name in "ab"], DROP_HEIGHTS, drops)
    serving_maps([axes[name] for name in "cdef"], DROP_HEIGHTS, places, orientations, points)
    second = args.output.with_stem(f"{args.output.stem}_drops")
    figure.savefig(second, dpi=100)
    print(f"Saved {args.output} and {second}")


if __name__ == "__main__":
    main()
