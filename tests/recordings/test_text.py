from datetime import UTC, datetime

import numpy as np
import pytest

from recordings.text import format_utc, parse_utc, read_table

CLEAN = "name,time_s,range_m\nRené,0.5,12500.25\nfox,1.25,-300\n"
COLUMNS = ["name", "time_s", "range_m"]
INSTANT_S = datetime(2024, 3, 14, 9, 5, 30, tzinfo=UTC).timestamp()


@pytest.fixture
def table_of(tmp_path):
    def read(content, columns=COLUMNS, **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, columns, **options)

    return read


SAVED_AS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "decomposed accent": CLEAN.replace("é", "e\u0301"),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": CLEAN.replace(",", "   "),
    "decimal comma": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal comma": 'name,time_s,range_m\nRené,"0,5","12500,25"\nfox,"1,25",-300',
    "thousands": CLEAN.replace("12500.25", '"12,500.25"'),
    "thousands points": "name;time_s;range_m\nRené;0,5;12.500,25\nfox;1,25;−300",
    "title": "sep=,\nSurvey of 2024, by name\n\n" + CLEAN + "\n,,\n  \n",
    "comments": "# made by a logger\n# " + CLEAN + "# stopped\n",
    "words": CLEAN.replace("name,time_s,range_m", " NAME , Time (s), Range [m]"),
    "units and totals": CLEAN.replace("range_m\n", "range_m\n,s,m\n") + "Total,1.75,12200.25",
    "joined logs": CLEAN.replace("fox", "name,time_s,range_m\nfox"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "two rows, mostly below": CLEAN.replace("name,", "name,Echo,\n,"),
    "two rows, mostly above": CLEAN.replace("range_m", "Echo\n,,range_m"),
    "accountant": CLEAN.replace("-300", "(300)"),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_file_reads_the_same_however_it_was_saved(table_of, form):
    table = table_of(SAVED_AS[form], required=COLUMNS)

    assert table.texts("name") == ["René", "fox"]
    assert table.numbers("time_s").tolist() == [0.5, 1.25]
    assert table.numbers("range_m").tolist() == [12500.25, -300]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Title\n\n" + CLEAN.replace("-300", "about 3"), "line 5: range_m 'about 3' is not a num"),
        (CLEAN.replace("-300", ""), "line 3: range_m has no value"),
        (CLEAN.replace("-300", "inf"), "line 3: range_m 'inf' is not a number"),
        (CLEAN.replace("-300", "1_0"), "line 3: range_m '1_0' is not a number"),
        (CLEAN.replace("-300", "-3,5"), "line 3 has 4 cells for 3 columns"),
        (CLEAN.replace("René", '"René'), "line 2: a quotation mark is never closed"),
        (
            "name\ttime_s\trange_m\na\t1\t1,234\n",
            "line 2: range_m '1,234' could mean 1234 or 1.234",
        ),
        (CLEAN.replace("range_m\n", "range_m\n,s,km\n"), "line 2 gives range_m in km"),
        (CLEAN.replace("range_m", "height"), r"no column range_m \(line 1 has: name, time_s, he"),
        ("name,time_s,range_m,range_m\n", "columns 3 and 4 are both named range_m"),
        (CLEAN.replace("René", "Лиса").encode("cp1251"), "line 2: name is not UTF-8"),
        (b"PK\x03\x04", "save the sheet as CSV"),
        ("", "is empty"),
        ("x" * 200_000, "line 1 is over"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_file_is_refused_by_line(table_of, content, message):
    with pytest.raises(ValueError, match=message):
        table = table_of(content, required=COLUMNS)
        table.numbers("range_m"), table.texts("name")


def test_a_named_encoding_is_used(table_of):
    table = table_of(CLEAN.replace("René", "Лиса").encode("cp1251"), encoding="cp1251")
    assert table.texts("name") == ["Лиса", "fox"]


def test_too_many_rows_are_refused(table_of):
    with pytest.raises(ValueError, match="over 1 rows"):
        table_of(CLEAN, max_rows=1)


def test_optional_cells_and_columns_give_nan(table_of):
    table = table_of(CLEAN.replace("-300", "n/a"), [*COLUMNS, "snr_db"])
    np.testing.assert_equal(table.numbers("range_m", optional=True), [12500.25, np.nan])
    assert np.isnan(table.numbers("snr_db", optional=True)).all()


@pytest.mark.parametrize("content", ["0.5 1\n-2 3\n", "# ring\n0,5;1\n-2;3", "0.5,1\n-2,3"])
def test_a_file_without_a_header_takes_the_given_names(table_of, content):
    table = table_of(content, ["x", "y"], unnamed=["x", "y"])
    assert [table.numbers("x").tolist(), table.numbers("y").tolist()] == [[0.5, -2], [1, 3]]


@pytest.mark.parametrize(
    "written",
    [
        "2024-03-14T09:05:30Z",
        "2024-03-14 14:35:30+05:30",
        "2024-03-14 10:05:30 UTC+1",
        "2024/03/14 09:05:30",
        "14/03/2024 09:05:30",
        "3/14/24 9:05:30 AM",
        "14.03.2024 09:05:30 UTC",
        "14 Mar 2024 09:05:30",
        "20240314090530",
        "1710407130",
        "1710407130000",
        "45365.378819444",
    ],
)
def test_every_spelling_of_an_instant_agrees(table_of, written):
    assert table_of(f"name,t\na,{written}", ["name", "t"]).times("t").tolist() == [INSTANT_S]
    assert format_utc(parse_utc(written).timestamp()) == "2024-03-14T09:05:30Z"


@pytest.mark.parametrize("clock", ["5:05:30", "050530", "50530", "5:05:30 am", "0.212152778"])
def test_a_date_joins_a_local_time_of_day(table_of, clock):
    table = table_of(f"d,t\n2024-03-14,{clock}", ["d", "t"])
    assert table.times("t", date="d", zone="America/New_York").tolist() == [INSTANT_S]


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ("01/02/2024 10:00", "day first or month first"),
        ("10:00:00", "no full date"),
        ("2024-03-14 10:00 CST", "names the zone CST"),
        ("2024-13-45", "not a date"),
        ("12.5", "not a date"),
    ],
)
def test_a_doubtful_time_is_not_guessed(table_of, written, message):
    with pytest.raises(ValueError, match=f"line 2: .*{message}"):
        table_of(f"name,t\na,{written}", ["name", "t"]).times("t")


def test_a_later_row_settles_the_order_of_dates(table_of):
    table = table_of("name,t\na,01/02/2024\nb,13/02/2024", ["name", "t"])
    assert np.diff(table.times("t")).tolist() == [12 * 86400]


@pytest.mark.parametrize(
    "written",
    [
        "-1.51",
        "1.51 W",
        "W1,51",
        "1°30'36\"W",
        "1 30.6 W",
        "-1:30:36",
        "1º 30’ 36” w",
        "001-30-36W",
    ],
)
def test_longitudes_in_any_notation(table_of, written):
    table = table_of(f"name;lon\na;{written}", ["name", "lon"])
    assert table.longitudes("lon") == pytest.approx([-1.51])


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_a_long_file_is_refused_before_any_row_is_parsed(table_of, end):
    rows = "a,1,2\n" * 150
    with pytest.raises(ValueError, match="over 10 rows"):
        table_of(f"{CLEAN}too,many,cells,here\n{rows}".replace("\n", end), max_rows=10)
    assert len(table_of((CLEAN + ",,\n\n" * 300).replace("\n", end), max_rows=10)) == 2


@pytest.mark.parametrize(
    "content",
    [
        "  x y\n1 0 5\n2 200 6\n",
        "x\ty\n7\t0\t5\n3\t200\t6\n",
        '"x","y"\n"a",0,5\n"b",200,6\n',
        '"","x","y"\n"1",0,5\n"2",200,6\n',
    ],
)
def test_row_names_as_r_writes_them(table_of, content):
    table = table_of(content, ["x", "y"])
    assert [table.numbers("x").tolist(), table.numbers("y").tolist()] == [[0, 200], [5, 6]]


def test_a_decimal_comma_in_every_row_is_not_taken_for_row_names(table_of):
    with pytest.raises(ValueError, match="line 2 has 3 cells for 2 columns"):
        table_of("x,y\n1,0,5\n2,200,6\n", ["x", "y"])


@pytest.mark.parametrize("mark", ['"', '""""', "''", "〃", "”", "ditto"])
def test_a_ditto_mark_repeats_the_cell_above(table_of, mark):
    table = table_of(f"name,time_s,range_m\nfox,1,5\n{mark},2,{mark}\n{mark},3,7\n")
    assert (table.texts("name"), table.numbers("range_m").tolist()) == (["fox"] * 3, [5, 5, 7])


def test_a_ditto_mark_beside_seconds_of_arc(table_of):
    table = table_of('n,m,lat\na,b,1°0\'36"N\n",",2°0\'36"N\n', ["m", "lat"])
    assert (table.texts("m"), table.latitudes("lat").tolist()) == (["b", "b"], [1.01, 2.01])


def test_a_label_and_its_value_are_a_note_only_without_the_required_column(table_of):
    text = "a,b,c,d,e\n1,2,3,4,5\nMast,18\n"
    assert [len(table_of(text, [*"abcde"], required=[name])) for name in "be"] == [2, 1]


def test_notes_are_passed_over_only_below_the_table(table_of, caplog):
    notes = "\nNotes:\nWind got up, then rain, then sun, and so on\nDeclination:,18\n"
    assert len(table_of(CLEAN + notes)) == 2
    assert "line 5 starts notes" in caplog.text
    with pytest.raises(ValueError, match="line 3: time_s has no value"):
        table_of(CLEAN.replace("fox", "Second day\nfox")).numbers("time_s")


@pytest.mark.parametrize(
    ("cells", "minutes"),
    [
        ("930|1005|0959", [570, 605, 599]),
        ("2350|5|2400", [1430, 5, 1440]),
        ("93000|900|235900", [570, 9, 1439]),
        ("9.30|9.5|10|0.15", [570, 590, 600, 15]),
        ("0.25|0.5|0", [360, 720, 0]),
        ("9h30|0930 hrs|9.30 pm|9 am|09:30Z", [570, 570, 1290, 540, 570]),
        ("24:00|25:30:00", [1440, 1530]),
        ("45365.5", [720]),
    ],
)
def test_times_of_day_as_people_type_them(table_of, cells, minutes):
    table = table_of("d,t\n" + "".join(f"2024-03-14,{c}\n" for c in cells.split("|")), ["d", "t"])
    midnight_s = datetime(2024, 3, 14, tzinfo=UTC).timestamp()
    assert ((table.times("t", date="d") - midnight_s) / 60).tolist() == minutes


@pytest.mark.parametrize("cells", ["930|975", "9.30|9.75", "930|9", "9|10"])
def test_a_time_of_day_that_fits_no_one_spelling_is_refused(table_of, cells):
    table = table_of("d,t\n" + "".join(f"2024-03-14,{c}\n" for c in cells.split("|")), ["d", "t"])
    with pytest.raises(ValueError, match="is not a time of day"):
        table.times("t", date="d")


def test_directions_as_people_type_them(table_of):
    typed = {"45°": 45, "N30E": 30, "s 30° e": 150, "S30W": 210, "N 30°30' W": 329.5, "045T": 45}
    typed |= {"12°30’": 12.5, "100º": 100, "7 deg": 7, "20 M": 20, "12,5°": 12.5}
    table = table_of("n;a\n" + "".join(f"1;{cell}\n" for cell in typed), ["n", "a"])
    assert table.directions("a", 0, 360).tolist() == list(typed.values())


@pytest.mark.parametrize("cell", ["N100E", "45-50", "45/50", "30E", "45?", "45.5 46"])
def test_a_doubtful_direction_is_refused(table_of, cell):
    with pytest.raises(ValueError, match="line 2"):
        table_of(f"n;a\n1;{cell}\n", ["n", "a"]).directions("a", 0, 360)
