"""MSI Planet files: a peak gain, and a horizontal and a vertical cut of attenuation below it.

The vertical angle runs from ahead (0°) through down (90°), behind and up (270°).
"""

import re

import numpy as np

from sionna_uav.files.cells import number

DIPOLE_DBI = 2.15
_ASYMMETRY = 1.0  # dB; from here on, the sense of the azimuth matters
_MAIN_LOBE = 15.0  # dB
_OFF_PEAK = 0.5  # dB; nearer to the peak, a direction is as good as the peak's own

Cut = tuple[np.ndarray, np.ndarray]  # degrees, and dB of attenuation


def recognises(text: str) -> bool:
    return re.search(r"(?im)^[ \t]*(horizontal|vertical)[ \t,;]+\d+[ \t,;]*$", text) is not None


def read(
    path: str, text: str, unit: str | None, clockwise: bool | None, notes: list[str]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Azimuths and elevations in degrees, and dBi. The file's 0° is +x."""
    peak, cuts = _sections(path, text, unit, notes)
    horizontal, vertical = cuts["horizontal"], cuts["vertical"]
    angles, loss = horizontal
    mirrored = np.abs(loss - _at(horizontal, -angles))[loss < loss.min() + _MAIN_LOBE].max()
    if clockwise is None and mirrored > _ASYMMETRY:
        notes.append(
            "tools differ on the sense of the horizontal angle, and left and right differ by "
            f"{mirrored:.1f} dB here: it is read as clockwise from above (clockwise= settles it)"
        )
    sense = 1 if clockwise is False else -1
    azimuth = np.unique((sense * angles + 180) % 360 - 180)
    elevation = np.unique(np.append(np.abs((vertical[0] - 90) % 360 - 180), [0, 180]).round(6))
    elevation = 90 - elevation[::-1]
    facing, vertical = _plane(horizontal, vertical)
    turned = angles - facing, loss
    return (
        azimuth,
        elevation,
        peak - _between(turned, vertical, sense * azimuth - facing, elevation),
    )


def _plane(horizontal: Cut, vertical: Cut) -> tuple[float, Cut]:
    """The horizontal angle that the vertical cut faces, and that cut with its front that way.

    A beam may point aside, as each of a twin-beam antenna does. If the vertical cut then rises
    above the gain at 0°, it was taken through the beam.
    """
    (angles, loss), (down, vertical_loss) = horizontal, vertical
    ahead, best = float(_at(horizontal, np.zeros(1))[0]), loss.min()
    if ahead - best < _OFF_PEAK or vertical_loss.min() > (ahead + best) / 2:
        return 0.0, vertical
    front = np.cos(np.radians(down)) > -1e-9
    if vertical_loss[front].min() > vertical_loss.min() + _OFF_PEAK:
        down = 180 - down
    return angles[loss.argmin()], (down, vertical_loss)


def _between(horizontal: Cut, vertical: Cut, angle: np.ndarray, up: np.ndarray) -> np.ndarray:
    """``[elevations, azimuths]`` of attenuation that meets both cuts. The method is ours."""
    around = _at(horizontal, angle)
    ahead, behind = _at(horizontal, np.array([0, 180]))
    # The front half of the vertical cut gives way to its back half as the horizontal one falls.
    share = (1 - np.cos(np.radians(angle))) / 2
    if behind - ahead > 3:
        share = np.clip((around - ahead) / (behind - ahead), 0, 1)
    front, back = _at(vertical, -up), _at(vertical, 180 + up)
    blend = np.outer(front, 1 - share) + np.outer(back, share)
    # The horizontal cut of a tilted beam may be through its peak, or on the horizon.
    ring = min(np.abs(up).argmin(), front.argmin(), key=lambda row: abs(front[row] - ahead))
    # What is still missing there fades toward the poles, where every azimuth is one direction.
    offset = up - up[ring]
    reach = np.maximum(90 - np.sign(offset) * up[ring], 1e-9)
    return np.maximum(
        blend + np.outer(1 - (offset / reach) ** 4, around - blend[ring]), min(around.min(), 0)
    )


def _at(cut: Cut, angles: np.ndarray) -> np.ndarray:
    return np.interp(angles, *cut, period=360)


def _sections(
    path: str, text: str, unit: str | None, notes: list[str]
) -> tuple[float, dict[str, Cut]]:
    peak = None
    rows: dict[str, list[list[float]]] = {}
    counts: dict[str, float] = {}
    current = None
    for line, content in enumerate(text.lower().split("\n"), 1):
        where = f"{path}, line {line}"
        words = content.replace(";", " ").strip(" \t,").split()
        words = words[0].split(",") if len(words) == 1 else [word.strip(",") for word in words]
        if not any(words) or words[0].startswith("#"):
            continue
        if words[0] in ("horizontal", "vertical") and len(words) == 2:
            if words[0] in rows:
                raise ValueError(f"{where} starts a second {words[0]} cut. Keep one pattern a file")
            current, counts[words[0]] = rows.setdefault(words[0], []), number(words[1])
        elif words[0].rstrip(":") == "gain":
            peak = _gain(where, " ".join(words[1:]), unit, notes)
        elif current is not None and not words[0][:1].isalpha():
            current.append([number(word) for word in words])
            if len(words) != 2 or not (np.abs(current[-1]) < 1e3).all():
                raise ValueError(f"{where}: {content[:40]!r} is not an angle and an attenuation")
    if peak is None:
        raise ValueError(f"{path} has no line such as GAIN 17 dBi, from which its cuts count")
    cuts = {}
    for name in ("horizontal", "vertical"):
        found = rows.get(name, [])
        if len(found) != counts.get(name) or len(found) < 4:
            raise ValueError(
                f"{path} has {len(found)} rows of its {name} cut, for {counts.get(name, 360):g} "
                "announced. It needs them all, and at least 4"
            )
        angles, loss = np.transpose(found)
        if np.diff(np.sort(angles % 360), append=(angles % 360).min() + 360).max() > 90:
            raise ValueError(f"{path}: the {name} cut does not go all the way round, in degrees")
        if loss.max() <= 0 < -loss.min():
            notes.append(f"the {name} cut is negative, and is read as gain below the peak")
            loss = -loss
        elif loss.min() < -1:
            raise ValueError(f"{path}: the {name} cut has both signs, so it is no attenuation")
        cuts[name] = angles, loss
    return peak, cuts


def _gain(where: str, text: str, unit: str | None, notes: list[str]) -> float:
    match = re.fullmatch(r"(?:\(?(db[id])\)? )?([-+\d.,]{1,20}) ?\(?(db[id]?)?\)?", text)
    if not match or not abs(value := number(match[2])) < 100:
        raise ValueError(f"{where}: GAIN needs a number, then dBi or dBd; got {text[:40]!r}")
    unit = unit or match[1] or match[3]
    if unit not in ("dbi", "dbd"):
        notes.append(
            "GAIN says neither dBi nor dBd, and is read as dBd, the format's own unit "
            "(units={'gain': 'dBi'} or 'dBd' settles it)"
        )
    return value + (0 if unit == "dbi" else DIPOLE_DBI)
