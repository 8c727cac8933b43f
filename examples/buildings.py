"""A city's shadows, a straight route and one that is bent by gradient, and the SNR along both."""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import sionna
from scipy import interpolate, ndimage

from sionna_uav import City, SiteChannel, Trajectory, plot
from sionna_uav.extend import xp

CARRIER, TX_POWER_DBM, NOISE_DBM = 3.5e9, 20.0, -94.0
SPEED, STATION_HEIGHT, SOFTNESS = 15.0, 1.5, 5.0
# What it costs to double the route's mean squared speed, in dB of mean loss.
DETOUR_DB = 5.0


def tensorflow_gradient(function, place):
    import tensorflow as tf

    with tf.GradientTape() as tape:
        tape.watch(place)
        value = function(place)
    return tape.gradient(value, place)


def pytorch_gradient(function, place):
    function(place.requires_grad_()).backward()
    return place.grad


def load(args):
    if args.geojson:
        options = {"size": 700, "default_height": args.default_height, "softness": SOFTNESS}
        return City.from_geojson(args.geojson, args.origin, **options)
    if args.scene:
        return City.from_scene(args.scene, softness=SOFTNESS)
    return City.random(size=700, seed=args.seed, softness=SOFTNESS)


def in_the_street(city):
    """The place nearest the map's middle that is 8 m from any wall, or as far as any is."""
    room = ndimage.distance_transform_edt(city.heights == 0) * city.cell_size
    cells = np.argwhere(room >= min(8, room.max())) + 0.5
    nearest = cells[np.linalg.norm(cells - np.divide(room.shape, 2), axis=1).argmin()]
    return np.append(city.corner + nearest[::-1] * city.cell_size, STATION_HEIGHT)


def optimised(city, straight, station, steps):
    """Adam on a spline's knots. The route keeps its ends and its height.

    The gradient leads over roofs and not around walls, so it finds only the nearest way out of a
    shadow. Several routes therefore start at once, bowed more or less toward the station.
    """
    gradient = tensorflow_gradient if sionna.__version__.startswith("1.") else pytorch_gradient
    along, length = np.linspace(0, 1, 9), np.linalg.norm(straight[-1] - straight[0])
    knots = np.linspace(straight[0], straight[-1], 9)
    bows = np.linspace(0, 1.2, 5)[:, None, None] * np.sin(np.pi * along)[:, None] ** 0.5
    knots = knots + bows * (station - knots[4]) * [1, 1, 0]
    spline = interpolate.CubicSpline(along, np.eye(9), bc_type="natural")
    weights = spline(np.linspace(0, 1, len(straight)))

    def costs(routes):
        # The UAV's speed is constant, so each piece counts by its length.
        pieces = xp.sqrt(xp.sum(xp.square(routes[:, 1:] - routes[:, :-1]), 2))
        loss = city.path_loss_db(routes[:, 1:], station, CARRIER)
        detour = xp.sum(xp.square(pieces), 1) * (len(straight) - 1) / length**2
        return xp.sum(loss * pieces, 1) / xp.sum(pieces, 1) + DETOUR_DB * detour

    mean = square = 0
    for metres in np.geomspace(0.02, 0.001, steps) * length:
        slope = gradient(lambda routes: xp.sum(costs(routes)), xp.asarray(weights @ knots))
        slope = weights.T @ np.asarray(slope)
        mean, square = 0.7 * mean + 0.3 * slope, 0.9 * square + 0.1 * slope**2
        knots[:, 1:-1, :2] -= (metres * mean / np.sqrt(square + 1e-12))[:, 1:-1, :2]
    routes = weights @ knots
    return routes[np.asarray(costs(xp.asarray(routes))).argmin()]


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--seed", type=int, default=2, help="of a random city, the default")
    source.add_argument("--geojson", metavar="FILE", help="footprints, with --origin")
    source.add_argument("--scene", help="a Sionna RT scene's XML file, or a name such as munich")
    parser.add_argument("--origin", nargs=2, type=float, metavar=("LATITUDE", "LONGITUDE"))
    parser.add_argument("--default-height", type=float, metavar="M", help="for --geojson")
    parser.add_argument("--height", type=float, default=80, metavar="M", help="the UAV's")
    parser.add_argument("--quick", action="store_true", help="few steps and instants")
    parser.add_argument("--output", default="buildings.png", metavar="FILE")
    args = parser.parse_args(argv)
    if bool(args.geojson) != bool(args.origin):
        parser.error("--geojson and --origin go together")
    try:
        soft = load(args)
    except (OSError, ValueError, ImportError) as error:
        parser.exit(1, f"{error}\n")
    # The optimiser needs soft shadows, and the channel the real ones.
    city = City(soft.heights, soft.cell_size, soft.corner)
    station = in_the_street(city)
    span = np.array(city.heights.shape[::-1]) * city.cell_size
    ends = city.corner + span / 2 + np.minimum(span, 700) * [[-0.4, -0.3], [0.4, -0.2]]
    straight = np.linspace(*np.c_[ends, [args.height] * 2], 120)
    bent = optimised(soft, straight, station, 25 if args.quick else 100)

    figure, (above, along) = plt.subplots(1, 2, figsize=(12, 5), layout="constrained")
    plot.city(city, above, ground_loc=station, height=args.height)
    model, results = SiteChannel(CARRIER, site="street", large_scale=city), {}
    for name, points, colour in [("straight", straight, "C3"), ("optimised", bent, "C2")]:
        route = Trajectory.waypoints(points, speed=SPEED)
        flight = model.fly(route, station, seed=1)
        times = np.linspace(route.start, route.end, 100 if args.quick else 1500)
        gain = np.abs(np.asarray(flight.cir(times)[0]).sum(5).ravel()) ** 2
        snr = TX_POWER_DBM - NOISE_DBM + 10 * np.log10(gain)
        clear = np.asarray(flight.links(times).los).mean()
        print(
            f"{name:>9}: {route.duration * SPEED:.0f} m, {clear:.0%} in line of sight, "
            f"median SNR {np.median(snr):.1f} dB"
        )
        above.plot(*points.T[:2], colour, linewidth=2.5, label=name)
        along.plot(times, snr, colour, linewidth=0.8, label=name)
        results[name] = snr
    above.legend(fontsize="small", loc="upper left")
    along.set(xlabel="Time (s)", ylabel="SNR (dB)")
    along.grid(alpha=0.3)
    along.legend()
    figure.savefig(args.output, dpi=110)
    print(f"Saved {args.output}")
    return results


if __name__ == "__main__":
    main()
