import numpy as np
import pytest
from samples import close, msi, table

from sionna_uav.files.patterns import read_pattern

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def gain(azimuth, elevation):
    """Of degrees. Nothing about it is symmetric."""
    azimuth, elevation = np.radians(azimuth), np.radians(elevation)
    return 4 * np.cos(elevation) * np.cos(azimuth - 1) + 3 * np.sin(elevation) - 1


def grid(first, second):
    points = np.array(np.meshgrid(first, second)).reshape(2, -1)
    return np.random.default_rng(1).permutation(points, axis=1)


AZ, EL = grid(np.arange(0, 361, 15), np.arange(-90, 91, 15))
PHI, THETA = grid(np.arange(0, 180, 15), np.arange(-180, 181, 15))
G = gain(AZ, EL)
PLAIN = table("azimuth,elevation,gain", AZ, EL, G)


def matrix(start, label, top, side, gains):
    lines = [[label, *top], *([angle, *gains(angle)] for angle in side)]
    return [start + ",".join(map(str, line)) + "\n" for line in lines]


PHIS, THETAS = np.arange(0, 360, 15), np.arange(0, 181, 15)


def chamber(title, loss=0):
    head, *rows = matrix(
        ",,", "Theta Angle  (?", THETAS, PHIS, lambda p: gain(p, 90 - THETAS) - loss
    )
    units = ",,Phi Angle  (?" + ",Gain  (dBi)" * len(THETAS) + "\n"
    return f"{title},Frequency  (MHz)\n,868{head[1:]}{units}" + "".join(rows)


def by_theta(label, top):
    return "".join(matrix("", label, top, THETAS, lambda theta: gain(PHIS, 90 - theta)))


@pytest.fixture
def read(saved):
    return lambda text, **options: read_pattern(saved(text), **options)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (PLAIN, {}),
        (PLAIN.translate(str.maketrans(",.", ";,")).upper().encode("utf-16"), {}),
        (table("Phi[deg],Theta[deg],dB(GainTotal) [],dB(GainPhi)", AZ, 90 - EL, G, 0), {}),
        (table("phi,theta,gain_dbd", PHI, THETA, gain(PHI, 90 - THETA) - 2.15), {}),
        (
            table(
                "az (rad),el (rad),gain (linear)", np.radians(AZ), np.radians(EL), 10 ** (G / 10)
            ),
            {},
        ),
        (
            table(
                "Theta [deg.]  Phi   [deg.]  Abs(Dir.)[dBi   ]  Abs(Theta)[dBi   ]\n-------",
                90 - EL,
                AZ,
                G,
                0,
            ).replace(",", "   "),
            {},
        ),
        (table("az,el,gain", -AZ, EL, G), {"clockwise": True}),
        (table("az,el,gain", AZ, 90 - EL, G), {"columns": {"theta": "el"}}),
        (table("", G, AZ, EL), {"columns": {"gain": 0, "azimuth": 1, "elevation": 2}}),
        *(
            (table(f"Phi[deg],Theta[deg],{name}", AZ, 90 - EL, 10 ** (G / 10)), {})
            for name in ("abs(GainTotal)", "GainTotal []", "Abs(Grlz)[      ]", "mag(DirTotal) []")
        ),
        *(
            (
                table(
                    f'#No. of Phi Samples: 25\n# "Theta" "Phi" "{x}(Phi)" "{x}(Total)"',
                    90 - EL,
                    AZ,
                    -999.99,
                    G,
                ).replace(",", "  "),
                {},
            )
            for x in ("Gain", "Directivity", "Realised Gain")
        ),
        (chamber("Theta", 3) + chamber("Phi", 3) + chamber("Total"), {}),
        (chamber("Total").translate(str.maketrans(",.", ";,")), {}),
        (by_theta("theta\\phi", PHIS), {}),
        (by_theta("Theta [deg]", [f"dB(GainTotal) [] - Phi='{p}deg'" for p in PHIS]), {}),
        ("Theta,0,15,30\nPhi,0,15,30\n" + table("phi,theta,gain", AZ, 90 - EL, G), {}),
    ],
    ids=range(21),
)
def test_tables(read, text, options):
    azimuth, elevation, gains = read(text, **options)
    close(np.degrees(azimuth), np.arange(-180, 180, 15), 1e-9)
    close(np.degrees(elevation), np.arange(-90, 91, 15), 1e-9)
    close(gains, gain(np.degrees(azimuth), np.degrees(elevation)[:, None]), 1e-9)


def sector(angle, centre=0, width=65):
    return np.minimum(12 * ((angle - centre) / width) ** 2, 30)


@pytest.mark.parametrize(("stated", "peak"), [("17 dBi", 17), ("15,0 dBd", 17.15)])
def test_msi_meets_both_cuts(read, stated, peak):
    _, _, gains = read(msi(sector, lambda down: sector(down, 6, 10), stated))
    close(gains[90 - 6], peak - sector(np.arange(-180, 180)), 1e-3)
    close(gains[:, 180], peak - sector(np.arange(-90, 91), -6, 10), 1e-3)
    close(gains[[0, -1]], peak - 30, 1e-3)


@pytest.mark.parametrize("aside", [30, -28, 100, 180])
@pytest.mark.parametrize("clockwise", [True, False])
def test_msi_of_a_beam_that_points_aside(read, aside, clockwise):
    def around(angle):
        return sector((angle - aside + 180) % 360 - 180, 0, 38)

    _, _, gains = read(msi(around, lambda down: sector(down, 6, 10)), clockwise=clockwise)
    sense = -1 if clockwise else 1
    close(gains[90 - 6], 17 - around(sense * np.arange(-180, 180)), 1e-3)
    close(gains[:, (180 + sense * aside) % 360], 17 - sector(np.arange(-90, 91), -6, 10), 1e-3)


def test_msi_whose_vertical_cut_misses_the_beam_stays_ahead(read):
    text = msi(lambda angle: sector(angle, 30, 60), lambda down: 3 + sector(down, 6, 10))
    close(read(text, clockwise=True)[2][:, 180], 14 - sector(np.arange(-90, 91), -6, 10), 1e-3)


def test_a_theta_that_passes_over_the_zenith(read):
    for phi in np.arange(0, 361, 15), np.arange(0, 180, 15):
        phi, theta = grid(phi, np.arange(-90, 91, 15))
        azimuth, elevation, gains = read(table("phi,theta,gain", phi, theta, gain(phi, 90 - theta)))
        close(np.degrees(elevation), np.arange(0, 91, 15), 1e-9)
        close(gains, gain(np.degrees(azimuth), np.degrees(elevation)[:, None]), 1e-9)
    cap = 10 * np.log10(6 * np.cos(np.radians(EL)) ** 2 + 0.02)
    close(read(table("phi,theta,gain", AZ, EL, cap))[2][-1], 7.8, 0.01)
    with pytest.warns(UserWarning, match="also suit an elevation"):
        read(table("phi,theta,gain", AZ, EL, cap - 6))


def test_msi_of_an_omnidirectional_antenna(read):
    _, _, gains = read(msi(np.zeros_like, lambda down: sector(90 - np.abs(90 - np.abs(down)))))
    close(gains, 17 - sector(np.arange(-90, 91))[:, None], 1e-3)


def test_msi_doubts(read):
    text = msi(lambda angle: sector(angle, 20), sector, "15")
    with pytest.warns(UserWarning, match="neither dBi nor dBd.*clockwise"):
        _, _, gains = read(text)
    close(gains[90, 180 - 20], 17.15, 1e-3)
    close(read(text, clockwise=False, units={"gain": "dBi"})[2][90, 180 + 20], 15, 1e-3)


def test_a_gain_that_may_be_a_ratio(read):
    with pytest.warns(UserWarning, match="may be a ratio"):
        read(table("az,el,gain", AZ, EL, 10 ** (G / 10)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("az,el,gain", AZ, 90 - EL, G), "ambiguous.*zenith"),
        (table("phi,theta,gain", AZ, EL, G), "ambiguous.*horizon"),
        (PLAIN + "15,15,-40\n", "two gains"),
        (PLAIN + "20,15,-4\n", "lacks 10 directions"),
        (PLAIN + "20,15,x\n", "line 327"),
        (table("az,el,gain", np.arange(0, 360, 10), 0, -1), "single cut"),
        (table("phi,theta,gain", 90, np.arange(-180, 180, 5), -1), "all the way round.* 180°"),
        (table("az,el,gain", *grid([0, 90], np.arange(-90, 91, 15)), -1), "leaves out 270°"),
        (msi(sector, sector)[:-50], "rows of its vertical cut"),
        (msi(sector, sector).replace("GAIN", "TILT"), "no line such as GAIN"),
        (msi(sector, sector).replace("\n3\t", "\n3\tx"), "line 9"),
        (chamber("Total") * 2, "2 matrices.*one frequency"),
        (chamber("Horizontal"), "only 'horizontal'"),
        (chamber("Total")[:-40], "line 27"),
        ("--- RADIATION PATTERNS ---\nTHETA PHI TOTAL\n0 0 1\nRUN TIME", "NEC's.*Export"),
        ("-0.1\n" * 720, "Radio Mobile.*Export"),
    ],
    ids=range(16),
)
def test_refusals(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)
