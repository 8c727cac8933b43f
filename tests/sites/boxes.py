"""Small scenes for Sionna RT: boxes 40 m wide on a grid of 100 m, around one at the origin."""

import numpy as np

SQUARE = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
MATERIAL = '<bsdf type="diffuse" id="mat-{}"/>'
SHAPE = (
    '<shape type="obj" id="{0}"><string name="filename" value="{0}.obj"/>'
    '<boolean name="face_normals" value="true"/><ref id="mat-{1}" name="bsdf"/></shape>'
)


def sheet(half_x, half_y, z, centre=(0, 0)):
    return np.c_[SQUARE * [half_x, half_y] + centre, np.full(4, z)]


def box(half_x, half_y, low, high, centre=(0, 0)):
    base, roof = (sheet(half_x, half_y, z, centre) for z in (low, high))
    return [roof, *([base[i - 1], base[i], roof[i], roof[i - 1]] for i in range(4))]


def write(folder, *, rows=3, height=20, ground=0, more=(), slope=0, y_up=False, materials=()):
    """The XML file. ``ground`` is its z, or None; ``materials`` are the walls' and the ground's."""
    centres = (np.indices((rows, rows)).reshape(2, -1).T - (rows - 1) / 2) * 100
    parts = {"buildings": [quad for x in centres for quad in box(20, 20, 0, height, x)]}
    if ground is not None:
        parts["ground"] = [sheet(50 * rows, 50 * rows, ground), *more]
    materials = materials or ("itu_concrete", "itu_concrete")
    text = "".join(map(MATERIAL.format, sorted(set(materials))))
    for (name, quads), material in zip(parts.items(), materials, strict=False):
        corners, faces = np.unique(np.reshape(quads, (-1, 3)), axis=0, return_inverse=True)
        x, y, z = corners.T
        z = z + slope * x
        lines = [f"v {a} {b} {c}" for a, b, c in np.c_[(x, z, -y) if y_up else (x, y, z)]]
        lines += [f"f {a} {b} {c}\nf {a} {c} {d}" for a, b, c, d in faces.reshape(-1, 4) + 1]
        (folder / f"{name}.obj").write_text("\n".join(lines) + "\n")
        text += SHAPE.format(name, material)
    (path := folder / "scene.xml").write_text(f'<scene version="2.1.0">{text}</scene>')
    return path
