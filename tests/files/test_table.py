import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sionna_uav.files.table import read_table

NAMES = ["time", "height"]
TEXT = "time,Height (ft),note\n0,1.5,café\n1,-1234.25,b\n"
VALUES = [[0, 1.5], [1, -1234.25]]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("table") / "table.csv"

    def read(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        table = read_table(path, NAMES, **options)
        columns = [table.find(name) for name in NAMES]
        return table.read(columns), columns

    return read


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman"]
)
def test_encodings(read, encoding):
    assert read(TEXT.encode(encoding))[0].values.tolist() == VALUES


@pytest.mark.parametrize(
    "text",
    [
        TEXT.upper(),
        TEXT.replace("\n", "\r"),
        TEXT.replace("\n", "\r\n\r\n,,\r\n"),
        TEXT.replace("\n", ",\n"),
        TEXT.replace(",", " , "),
        TEXT.replace(",", "\t"),
        TEXT.replace(",", "|"),
        TEXT.replace("-", "−"),
        TEXT.replace("café", '"two\nlines"'),
        TEXT.replace("\n1,", '\n# a "remark, here\n1,'),
        TEXT.replace("\n1,", "\ntime,Height (ft),note\n1,"),
        TEXT.replace("-1234.25", '"-1,234.25"'),
        TEXT.rstrip() + "\x1a",
        "sep=;\n" + TEXT.replace(",", ";").replace(".", ","),
        "Height over time\n\n" + TEXT,
        "time;height[ft]\n0;1,5\n1;-1.234,25\n",
        "time;height[ft]\n0;1,5\n1;-1\u00a0234,25\n",
        'time,height(ft)\n0,"1,5"\n1,"-1234,25"\n',
        "time,height\ns,[ft]\n0,1.5\n1,-1234.25\n",
        "# time height(ft)\n 0   1.5e0\n 1   -1.23425E+3\n",
    ],
)
def test_forms(read, text):
    rows, columns = read(text)
    assert rows.values.tolist() == VALUES
    assert columns[1].unit == "ft"


def test_what_is_no_number_is_nan_and_keeps_its_line(read):
    rows, _ = read("title\ntime,height\n0,\n\n1,1_0\n#N/A,inf\n3,1e999\n4\n")
    assert np.isnan(rows.values[:, 1]).all()
    assert rows.lines.tolist() == [3, 5, 6, 7, 8]
    assert rows.cells[1][1] == "1_0"


def test_half_a_last_number_is_not_believed(read):
    assert np.isnan(read("time,height,note\n0,125,a\n1,12")[0].values[1, 1])


@pytest.mark.parametrize(
    ("text", "height"),
    [
        ("time,height\n1,1.234\n", 1.234),
        ("time;height\n0,5;1.234\n", 1234),
        ("time;height\n0,5;1,234\n", 1.234),
        ('time,height\n0.5,"1,234"\n', 1234),
    ],
)
def test_other_cells_show_the_decimal_mark(read, text, height):
    assert read(text)[0].values[0, 1] == height


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time;height\n1;1,234\n", "line 2: '1,234'.*could be 1234 or 1.234"),
        ("time;height\n1;1.234\n", "could be 1.234 or 1234"),
        ("time,height\n0,5,1,5\n", "line 2 has 4 cells"),
        ('time,height,note\n0,1,"a\n1,2,b\n2,3,c\n', "line 2: a quote is not closed"),
        ("time,height,height\n0,1,2\n", "could be column 2 .* and 3"),
        ("0,1\n1,2\n", "no header"),
        ("time,height\n", "no rows"),
        ("\n", "empty"),
        (b"PK\x03\x04", "workbook"),
        (b"\x01\x00\x00\x07" * 9, "binary"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_size_limit(read):
    with pytest.raises(ValueError, match="over the limit"):
        read(TEXT, max_bytes=10)


@given(
    st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=5),
    st.sampled_from([",.", ";.", ";,", "\t,", "|.", " ."]),
)
def test_numbers_come_back_exactly(read, heights, marks):
    text = "time;height\n" + "".join(f"0.5;{height!r}\n" for height in heights)
    rows, _ = read(text.translate(str.maketrans(";.", marks)))
    assert rows.values[:, 1].tolist() == heights


@given(st.text('01.,;"\n\r\t #e-\x00é', max_size=40))
def test_any_body_is_read_or_refused_by_name(read, body):
    try:
        read("time,height\n" + body)
    except ValueError as error:
        assert "table.csv" in str(error)


def ragged(read, changed):
    rows = [f"{t},a,{100 + t}.5,7" + ",1850,12" * (t % 3 == 1) for t in range(9)]
    rows[5] = changed
    return read("time,note,height,cell\n" + "\n".join(rows) + "\n")[0]


@pytest.mark.parametrize("row", ["5,a,105.5,7,3,4,5", "5,a,105.5"])
def test_cells_added_or_missing_at_the_end_move_nothing(read, row):
    rows = ragged(read, row)
    assert rows.values[:, 1].tolist() == [100.5 + t for t in range(9)] and not rows.notes


@pytest.mark.parametrize("row", ["5,a,3,105.5,7", "5,a,3,105.5,7,1850,12", "5,105.5,7"])
def test_moved_cells_are_not_believed(read, row):
    rows = ragged(read, row)
    assert np.flatnonzero(np.isnan(rows.values[:, 1])).tolist() == [5]
    assert "line 7" in rows.notes[0]


def test_long_rows_may_drift_far_from_the_only_whole_one(read):
    rows, _ = read("time,height\n0,0\n" + "".join(f"{t},{5 * t},1\n" for t in range(1, 20)))
    assert rows.values[:, 1].tolist() == list(range(0, 100, 5))


def test_every_row_too_long(read):
    rows, _ = read("time,height\n0.5,1.5,7\n1.0,2.5,7,8\n")
    assert rows.values.tolist() == [[0.5, 1.5], [1, 2.5]] and "passed over" in rows.notes[0]
    with pytest.raises(ValueError, match="start with their number"):
        read("time,height\n1,0.5,1.5\n2,1.0,2.5\n")
    with pytest.raises(ValueError, match="needs quotes"):
        read("place,speed,time,height\nBern, CH,3,0.5,1.5\n")
