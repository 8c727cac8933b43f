"""The channel as a plain float64 sum, written from the equations of the papers and TR 38.901.

It takes from the library only what is drawn at random: where the scatterers are, their phases, and
the paths' powers. Directions, Doppler integrals, element distances and fields are its own.
"""

import numpy as np
from framework import tensor
from scipy.spatial.transform import Rotation
from sionna.phy import config
from sionna.phy.channel.tr38901 import PanelArray

from sionna_uav.backend import xp
from sionna_uav.core import random
from sionna_uav.geometry.frames import Pair
from sionna_uav.models.base import inside
from sionna_uav.rays.scatterers import draw_rays, locate, origin_of

C = 299_792_458.0
MIRROR = np.array([1, 1, -1])


def unit(v):
    return v / np.linalg.norm(v, axis=-1, keepdims=True)


def norm(v):
    return np.linalg.norm(v, axis=-1)


class End:
    """A terminal in straight motion."""

    def __init__(self, array, position, velocity, orientation):
        self.array, self.start, self.velocity = array, position, velocity
        self.orientation = orientation
        self.rotation = Rotation.from_euler("ZYX", orientation).as_matrix()
        plain = np.zeros((1, 3)) if array is None else array
        body = array.ant_pos.numpy() if isinstance(array, PanelArray) else plain
        self.offsets = np.asarray(body, float) @ self.rotation.T

    def at(self, t):
        return self.start + self.velocity * np.asarray(t)[..., None]

    def field(self, direction):
        """[..., element, 2] by TR 38.901 (7.1-7), (7.1-8), (7.1-11) and (7.1-15)."""
        if not isinstance(self.array, PanelArray):
            return np.broadcast_to([1.0, 0.0], (*direction.shape[:-1], len(self.offsets), 2))
        theta, phi = spherical(direction)
        local = [
            tensor(x, dtype=self.array.ant_pos.dtype) for x in spherical(direction @ self.rotation)
        ]
        a, b, c = self.orientation
        psi = np.angle(
            np.sin(c) * np.cos(theta) * np.sin(phi - a)
            + np.cos(c) * (np.cos(b) * np.sin(theta) - np.sin(b) * np.cos(theta) * np.cos(phi - a))
            + 1j * (np.sin(c) * np.cos(phi - a) + np.sin(b) * np.cos(c) * np.sin(phi - a))
        )
        result = np.zeros((*theta.shape, len(self.offsets), 2))
        groups = [(self.array.ant_pol1, self.array.ant_ind_pol1)]
        if self.array.polarization == "dual":
            groups.append((self.array.ant_pol2, self.array.ant_ind_pol2))
        for element, indices in groups:
            f_theta, f_phi = (x.numpy() for x in element.field(*local))
            turned = (f_theta + 1j * f_phi) * np.exp(1j * psi)
            result[..., indices.numpy(), :] = np.stack([turned.real, turned.imag], -1)[..., None, :]
        return result


def spherical(v):
    return np.arctan2(norm(v[..., :2]), v[..., 2]), np.arctan2(v[..., 1], v[..., 0])


def stacked(vec):
    return np.moveaxis(vec.numpy(), 0, -1)


def reference_call(model, uav_array, ground_array, seed, times, drifts):
    """a [ground element, UAV element, path, time] of the first link of a call after this seed."""
    config.seed = seed
    engine = inside(model)
    terminals = engine.topology.get()
    links, levels = engine.links(terminals, 1, xp.ones([]), random.fresh_key())
    key = links.key
    uav = End(uav_array, *np.split(terminals.uav.numpy()[0, 0], 3))
    ground = End(ground_array, *np.split(terminals.ground.numpy()[0, 0], 3))
    k = 2 * np.pi * model.carrier_frequency / C
    seen = times if drifts else 0 * times
    stretch = links.moving(
        tensor([0] * len(times)), tensor(seen[:, None]), 1, inside(model).renderer.lives
    )
    scene = model.scene(stretch.link())
    a = np.zeros((len(ground.offsets), len(uav.offsets), scene.num_paths, len(times)), complex)

    own_phase = 2 * np.pi * float(random.uniform(key, random.Stream.REFLECTION)[0])
    for power, path, mirror in (
        (scene.los_power, 0, np.ones(3)),
        (scene.reflection_power, scene.reflection_path, MIRROR),
    ):
        if power is None:
            continue
        offset = uav.at(seen) * mirror - ground.at(seen)
        arrival, departure = unit(offset), -unit(offset) * mirror
        length = norm(offset[:, None, None] + uav.offsets * mirror - ground.offsets[:, None])
        phase = -k * length
        if mirror is MIRROR:
            phase += own_phase + k * norm(uav.start * mirror - ground.start)
        if not drifts:
            closing = departure @ uav.velocity + arrival @ ground.velocity
            phase += (k * closing * times)[:, None, None]
        field = np.einsum("tga,a,tua->tgu", ground.field(arrival), [1, -1], uav.field(departure))
        term = np.sqrt(power.numpy()) * field * np.exp(1j * phase)
        a[:, :, path] += term.transpose(1, 2, 0)

    for number, cluster in enumerate(scene.clusters):
        n = cluster.num_paths
        origin = origin_of(stretch, cluster, number, xp.arange(len(times) * n))
        rays = draw_rays(inside(model).renderer.radio, cluster, origin)
        t_seen, t = np.repeat(seen, n)[:, None], np.repeat(times, n)[:, None]
        matrix = np.zeros((len(t), rays.matrix.shape[-1], 4), complex)
        matrix[..., : rays.matrix.shape[1]] = rays.matrix.tensor().numpy().swapaxes(1, 2)
        phase, ends = 0, []
        for side, end in enumerate((uav, ground)):
            points, closed = _scatterers(cluster, rays, side, (uav, ground), t_seen)
            offset = points - end.at(t_seen)
            phase += k * (closed if drifts else unit(offset) @ end.velocity * t)
            extra = norm(offset[:, :, None] - end.offsets) - norm(offset)[..., None]
            ends.append(end.field(unit(offset)) * np.exp(-1j * k * extra)[..., None])
        matrix = (matrix * np.exp(1j * phase)[..., None]).reshape(*phase.shape, 2, 2)
        total = np.einsum("xrga,xrab,xrub->gux", ends[1], matrix, ends[0], optimize=True)
        total = total.reshape(*a.shape[:2], len(times), n) * np.sqrt(cluster.power.numpy()[..., 0])
        a[:, :, cluster.path : cluster.path + n] += total.transpose(0, 1, 3, 2)
    return a * levels.amplitude().numpy()


def _scatterers(cluster, rays, side, ends, t):
    """The points that one end sees, and its ∫û·v dt, by Gauss-Legendre where they travel along."""
    end, points, closed = ends[side], [], []
    for bounce, settled in zip(cluster.lit, rays.settled, strict=True):
        surface, part = bounce.surfaces[-side], settled[-side]

        def where(when, surface=surface, part=part):
            pair = Pair.unpack(tensor(np.concatenate([e.at(when) for e in ends], -1)))
            return stacked(locate(surface, part, pair, rays.ring_delay))

        points.append(where(t))
        if surface.fixed:
            born = stacked(rays.birthplace[side])
            closed.append(norm(points[-1] - born) - norm(points[-1] - end.at(t)))
        else:
            nodes, weights = np.polynomial.legendre.leggauss(48 if t.max() > 0.1 else 3)
            when = t * (nodes[:, None, None] + 1) / 2
            speeds = unit(where(when) - end.at(when)) @ end.velocity
            closed.append(np.tensordot(weights, speeds, 1) * t / 2)
    return np.concatenate(points, 1), np.concatenate(closed, 1)
