import numpy as np
import pytest
from samples import HEIGHT, LAT, LON, NORTH, T, close, table

from sionna_uav import read_measurements

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

STATION = (45 - 100 / NORTH, 7, 25)
PLACES = np.stack([3 * T, 100 + 4 * T, HEIGHT], axis=1)
LOSS = 90 + T
POWERS = table("lat,lon,height,RSRP (dBm)", LAT, LON, HEIGHT, 15 - LOSS)


@pytest.fixture
def read(saved):
    return lambda text, station=STATION, **options: read_measurements(
        saved(text), station, **options
    )


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (table("Latitude,Longitude,Height (ft),Path loss", LAT, LON, HEIGHT / 0.3048, LOSS), {}),
        (
            table("lat,lon,alt,rssi,path_loss_db", LAT, LON, HEIGHT + 400, -1, LOSS),
            {"ground_level": 400},
        ),
        (POWERS, {"tx_power_dbm": 15}),
        (table("lat,lon,height,power_dbw", LAT, LON, HEIGHT, -15 - LOSS), {"tx_power_dbm": 15}),
        (table("x,y,z,loss", 5 + 3 * T, 4 * T, HEIGHT, LOSS), {"station": (5, -100, 25)}),
        (
            table("", LOSS, LAT, LON, HEIGHT),
            {"columns": {"path_loss": 0, "latitude": 1, "longitude": 2, "height": 3}},
        ),
    ],
    ids=range(6),
)
def test_forms(read, text, options):
    data = read(text, **options)
    close(data.uav_loc, PLACES, 2e-3)
    close(data.path_loss_db, LOSS, 1e-9)
    assert data.ground_loc.tolist() == [0, 0, 25] and not data.up_to_a_constant


def test_minus_a_power_is_said_to_be_that(read):
    with pytest.warns(UserWarning, match="up to a constant") as caught:
        data = read(POWERS)
    assert caught[0].filename == __file__
    assert data.up_to_a_constant and "up to a constant" in repr(data)
    close(data.path_loss_db, LOSS - 15, 1e-9)


def test_sparse_rows_marks_for_none_and_other_cells(read):
    rows = ["1,45,7,,", "1,,,7,-70", "1,,,8,-71", "2,,,7,-72", "3,45,7,7,2147483647", "4,0,0,7,-70"]
    text = "\n".join(["time,lat,lon,pci,rsrp", *rows, "5,45,7,7,0", "0,45,7,7,-73"])
    with pytest.warns(UserWarning, match="5 rows without.*'pci' has 2 different"):
        data = read(text, height=50, tx_power_dbm=0)
    assert data.path_loss_db.tolist() == [70, 71, 73]
    close(data.uav_loc, [0, 100, 50], 1e-3)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (POWERS, {"station": (45, 7)}, "station must be"),
        (POWERS, {"station": (7, 45, 10)}, "km from the origin"),
        (POWERS, {"tx_power_dbm": np.nan}, "finite"),
        (POWERS.replace("RSRP (dBm)", "snr"), {}, "no column for power.*path_loss"),
        (POWERS.replace("RSRP (dBm)", "loss"), {}, "not a loss"),
        (POWERS.replace("dBm", "mW"), {}, "unit 'mw'"),
        (POWERS.replace("-", ""), {}, "not a power"),
        (POWERS.replace("height", "speed"), {}, "height="),
        (table("x,y,z,loss", T, T, -HEIGHT, LOSS), {}, "points down"),
    ],
    ids=range(9),
)
def test_refusals(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


def test_a_phones_level_is_its_power(saved):
    text = "Timestamp\tLongitude\tLatitude\tLevel\tLTERSSI\tAltitude\n" + "".join(
        f"2025.03.01_10.00.0{i}\t7\t45.001\t{-80 - i}\t-60\t{i}\t\n" for i in range(4)
    )
    data = read_measurements(saved(text), (45, 7, 20), tx_power_dbm=10)
    close(data.path_loss_db, [90, 91, 92, 93], 0)


def test_a_real_survey(measured):
    data = read_measurements(measured("lte-survey.csv"), (2.92213, 101.77546, 30), tx_power_dbm=0)
    assert data.uav_loc.shape == (4997, 3) and data.path_loss_db[0] == 70
    close(data.uav_loc[0], [-140.9, 143.8, 20], 0.1)
