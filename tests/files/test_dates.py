import numpy as np
import pytest

from sionna_uav.files.dates import elapsed


def between(*stamps, order=None):
    return elapsed("log", stamps, range(1, len(stamps) + 1), order).tolist()


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("31/05/2024 23:59:30", "01/06/2024 00:00:30"),
        ("31/05/24 23:59:30", "01/06/24 00:00:30"),
        ("5/31/24 11:59 PM", "6/1/24 12:00 AM"),
        ("5/31/24 11:59 a.m.", "5/31/24 12:00 p.m."),
        ("03.04.2024 23:59:30,5", "04.04.2024 00:00:30,5"),
        ("31-May-2024 23:59:30", "01-JUN-2024 00:00:30"),
        ("Fri, May 31, 2024, 11:59:30 PM", "Sat, June 1, 2024, 12:00:30 AM"),
        ("2024.05.31_23.59.30", "2024.06.01_00.00.30"),
        ("20240531T235930Z", "20240601T000030Z"),
        ("24/05/30 23:59:30", "24/05/31 00:00:30"),
        ("2024-10-27T02:59:30+02:00", "2024-10-27T02:00:30+0100"),
        ("03/04/25 09:30:00 CEST", "03/04/25 09:31:00 CEST"),
        ("23:59:30:250", "00:00:30:250"),
        ("11:59:30 PM", "12:00:30 AM"),
    ],
)
def test_a_minute_passes(first, second):
    start, end = between(first, second)
    assert end - start == 60


def test_an_order_is_asked_for_only_where_it_matters():
    stamps = "03/04/25 23:59:00", "04/04/25 00:00:00"
    with pytest.raises(ValueError, match=r"line 2.*ambiguous"):
        between(*stamps)
    assert between(*stamps, order="dmy") == [0, 60]
    assert between(*stamps, order="mdy") == [0, 60 + 30 * 86400]


@pytest.mark.parametrize("text", ["12:30", "12.05.24", "31/02/2024 10:00", "1/2/24 13:00 PM", ""])
def test_what_is_no_certain_time(text):
    assert np.isnan(between(text)).all()


def test_named_zones_must_agree():
    with pytest.raises(ValueError, match="cest and cet"):
        between("2024-10-27 02:59:30 CEST", "2024-10-27 02:00:30 CET")
