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
from sionna_uav.engine.base import engine_of
from sionna_uav.engine.links import after, some_of
from sionna_uav.geometry.vectors import Positions
from sionna_uav.randomness.source import Randomness
from sionna_uav.rays.angular import PlaneWaves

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


def by_row(value):
    """From the engine's [times, paths, 1, parts, rays] to [times, paths, rays, parts]."""
    return xp.to_numpy(value)[:, :, 0].swapaxes(-1, -2)


def fresnel(ground, sine, carrier):
    """Γ_V and Γ_H of TR 38.901 7.6.8."""
    epsilon = ground.permittivity - 1j * ground.conductivity / (2 * np.pi * carrier * 8.8541878e-12)
    root = np.sqrt(epsilon - (1 - sine**2))
    rough = np.exp(-2 * (2 * np.pi * ground.roughness * sine * carrier / C) ** 2)
    return [rough * (x * sine - root) / (x * sine + root) for x in (epsilon, 1)]


def reference_call(model, uav_array, ground_array, seed, times, drifts):
    """a [ground element, UAV element, path, time] of the first link of a call after this seed."""
    config.seed = seed
    engine = engine_of(model)
    drop = model._drop(Randomness.of_call, None)
    terminals, (links, values) = drop.terminals, engine.links(drop, 1)
    uav = End(uav_array, *np.split(terminals.uav.numpy()[0, 0], 3))
    ground = End(ground_array, *np.split(terminals.ground.numpy()[0, 0], 3))
    k = 2 * np.pi * model.carrier_frequency / C
    seen = times if drifts else 0 * times
    copies = some_of(links, tensor([0] * len(times)))
    found = engine.model.rays(
        after(copies, tensor(seen.reshape(-1, 1, 1, 1, 1)), model.birth_death)
    )
    scene = found.scene
    a = np.zeros((len(ground.offsets), len(uav.offsets), scene.num_paths, len(times)), complex)

    own_phase = 2 * np.pi * random.uniform(links.key, random.Stream.REFLECTION).numpy().item()
    for power, path, mirror in (
        (scene.los_power, 0, np.ones(3)),
        (scene.reflection_power, scene.reflection_path, MIRROR),
    ):
        if power is None:
            continue
        offset = uav.at(seen) * mirror - ground.at(seen)
        arrival, departure = unit(offset), -unit(offset) * mirror
        length = norm(offset[:, None, None] + uav.offsets * mirror - ground.offsets[:, None])
        phase, matrix = -k * length, np.tile([1, -1], (len(times), 1))
        if mirror is MIRROR and scene.ground is None:
            phase += own_phase + k * norm(uav.start * mirror - ground.start)
        elif mirror is MIRROR:
            gammas = fresnel(scene.ground, -arrival[:, 2], model.carrier_frequency)
            spreading = norm(uav.at(seen) - ground.at(seen)) / norm(offset)
            matrix = matrix * (np.array(gammas) * spreading).T
        if not drifts:
            closing = departure @ uav.velocity + arrival @ ground.velocity
            phase += (k * closing * times)[:, None, None]
        field = np.einsum("tga,ta,tua->tgu", ground.field(arrival), matrix, uav.field(departure))
        term = np.sqrt(power.numpy()) * field * np.exp(1j * phase)
        a[:, :, path] += term.transpose(1, 2, 0)

    t_seen, t = seen[:, None, None], times[:, None, None]
    for cluster, source in zip(scene.clusters, found.sources, strict=True):
        source = source.draw(engine.model.config)
        drawn = by_row(source.polarisation.tensor())
        matrix = np.zeros((*drawn.shape[:-1], 4), complex)
        matrix[..., : drawn.shape[-1]] = drawn
        phase, ends = 0, []
        for side, end in enumerate((uav, ground)):
            if isinstance(source, PlaneWaves):
                direction, closed = _plane_wave(source, side, (uav, ground)), None
                extra = -direction @ end.offsets.T
            else:
                points, closed = _scatterers(source, side, (uav, ground), t_seen)
                offset = points - end.at(t_seen)
                direction = unit(offset)
                extra = norm(offset[..., None, :] - end.offsets) - norm(offset)[..., None]
            phase += k * (closed if drifts else direction @ end.velocity * t)
            ends.append(end.field(direction) * np.exp(-1j * k * extra)[..., None])
        matrix = (matrix * np.exp(1j * phase)[..., None]).reshape(*phase.shape, 2, 2)
        total = np.einsum("tprga,tprab,tprub->gupt", ends[1], matrix, ends[0], optimize=True)
        paths = slice(cluster.path, cluster.path + cluster.num_paths)
        a[:, :, paths] += total * np.sqrt(cluster.power.numpy()[..., 0].T)
    if scene.shadow_fading_db is not None:
        a *= 10 ** (-scene.shadow_fading_db.numpy()[:, 0, 0] / 20)
    return a * values.amplitude().numpy()


def _plane_wave(source, side, ends):
    """The directions at one end, from the drawn angles and that end's line of sight."""
    zenith, azimuth = spherical(ends[1 - side].start - ends[side].start)
    turn, rise = (
        np.arctan2(*map(by_row, x[::-1]))[..., 0] for x in source.bearings.offsets[2 * side :][:2]
    )
    zenith, azimuth = zenith - rise, azimuth + turn
    if side and source.bearings.zenith_offset is not None:
        zenith = zenith + by_row(source.bearings.zenith_offset)[..., 0]
    level = np.sin(zenith)
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.cos(zenith)], -1)


def _scatterers(source, side, ends, t):
    """The points that one end sees, and its ∫û·v dt, by Gauss-Legendre where they travel along."""
    end, points, closed = ends[side], [], []
    for bounce, placed in zip(source.bounces, source.placed, strict=True):
        surface, part = bounce.surfaces[-side], placed[-side]

        def where(when, surface=surface, part=part):
            terminals = Positions(*(tensor(e.at(when)[..., None]) for e in ends))
            return by_row(source.placement.locate(surface, part, terminals))

        points.append(where(t))
        if surface.fixed:
            born = by_row(source.placement.birthplace[side])
            closed.append(norm(points[-1] - born) - norm(points[-1] - end.at(t)))
        else:
            nodes, weights = np.polynomial.legendre.leggauss(48 if t.max() > 0.1 else 3)
            speeds = [
                unit(where(x) - end.at(x)) @ end.velocity
                for x in np.multiply.outer((nodes + 1) / 2, t)
            ]
            closed.append(np.tensordot(weights, speeds, 1) * t / 2)
    return np.concatenate(points, 2), np.concatenate(closed, 2)
