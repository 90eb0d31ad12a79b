import re
import zipfile
from datetime import UTC, date, datetime, time, timedelta

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900

from recordings.detection_logs import read_detection_log
from recordings.navigation import read_navigation
from recordings.stations import Station, read_stations
from recordings.text import read_table, workbook
from recordings.truth import read_truth

MIDNIGHT_S = datetime(2024, 3, 14, tzinfo=UTC).timestamp()


@pytest.fixture
def book(tmp_path):
    def save(*sheets, change=None):
        made = openpyxl.Workbook()
        made.remove(made.active)
        for number, rows in enumerate(sheets, 1):
            sheet = made.create_sheet(f"Tab {number}")
            for row in rows:
                sheet.append(row)
        if change:
            change(made)
        made.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


def rewrite(path, pattern, replacement):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, xml in parts.items():
            archive.writestr(name, re.sub(pattern, replacement, xml))
    return path


@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
def test_dates_and_times_are_read_however_their_cells_hold_them(book, epoch):
    day = date(2024, 3, 14)
    clocks = [time(9, 30), 9.5 / 24, "9:30", timedelta(hours=24.25), 1.0, time(0)]

    def change(made):
        made.epoch = epoch
        made.active["B6"].number_format = "h:mm"

    path = book([["d", "t"], *([day, clock] for clock in clocks)], change=change)

    hours = (read_table(path, ["d", "t"]).times("t", date="d") - MIDNIGHT_S) / 3600
    assert hours.tolist() == [9.5, 9.5, 9.5, 24.25, 24, 0]


def test_a_number_cell_is_never_taken_for_thousands(book):
    path = book([["a", "b"], [1.234, "5.360.000,5"], [0.1 + 0.2, " 12,5 "]])
    table = read_table(path, ["a", "b"])
    assert table.numbers("a").tolist() == [1.234, 0.3]
    assert table.numbers("b").tolist() == [5360000.5, 12.5]


def test_a_title_merged_cells_and_side_notes(book):
    def change(made):
        for cells in ("B1:D1", "B4:B6"):
            made.active.merge_cells(cells)

    rows = [[None, "a"], [], [None, "a", "b"], [None, "x", 1], [None, None, 2, None, "windy"]]
    table = read_table(book([*rows, [None, None, 3], [None, "y", 4]], change=change), ["a", "b"])
    assert (table.texts("a"), table.lines.tolist()) == (list("xxxy"), [4, 5, 6, 7])


def test_a_formula_gives_its_stored_value_or_a_refusal(book):
    rows = [["a", "b", "c"], [1, "=A2+1", '=""']]
    assert read_table(book(rows), ["a"]).numbers("a") == [1]
    for stored in (b"<v/>", b"<v>0</v>"):  # as openpyxl and XlsxWriter leave it
        with pytest.raises(ValueError, match="line 2: b is a formula with no stored value"):
            read_table(rewrite(book(rows), rb"<v ?/>|<v></v>", stored), ["a", "b"])

    path = rewrite(book(rows), rb"(\+1</f>)(<v ?/>|<v></v>)", rb"\1<v>2</v>")
    table = read_table(rewrite(path, b'<c r="C2"', b'<c r="C2" t="str"'), ["b", "c"])
    assert (table.numbers("b"), table.texts("c")) == ([2], [""])


def test_a_sheet_is_read_beyond_the_size_that_it_states(book):
    path = rewrite(book([["a", "b"], [1, 2], [3, 4]]), b'ref="A1:B3"', b'ref="A1"')
    assert read_table(path, ["a", "b"]).numbers("b").tolist() == [2, 4]


def test_the_sheet_with_the_table_is_found_and_two_are_refused(book):
    key, table = [["a", "the first"], ["b", "the second"]], [["a", "b"], [1, 2], [3, "x"]]
    with pytest.raises(ValueError, match=r"book.xlsx \[Tab 3\] line 3: b 'x'"):
        read_table(book(key, table[:1], table, []), ["a", "b"], required=["a"]).numbers("b")
    with pytest.raises(ValueError, match="each of the sheets Tab 1, Tab 2"):
        read_table(book(table, table), ["a", "b"])
    hidden = book(table, table[:2], change=lambda b: setattr(b["Tab 1"], "sheet_state", "hidden"))
    assert len(read_table(hidden, ["a", "b"])) == 1


def test_a_workbook_that_would_swell_is_refused_unread(book, monkeypatch):
    path = rewrite(book([["a"]]), b"<sheetData>", b"not even XML <" * 100_000)
    assert path.stat().st_size < 20_000
    with pytest.raises(ValueError, match="is a damaged workbook"):
        read_table(path, ["a"])
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 1 << 20)
    with pytest.raises(ValueError, match="unpacks to 1 MiB"):
        read_table(path, ["a"])


def test_other_kinds_of_spreadsheet_are_named(tmp_path):
    (tmp_path / "old.xls").write_bytes(b"\xd0\xcf\x11\xe0" + bytes(600))
    with zipfile.ZipFile(tmp_path / "open.ods", "w") as archive:
        archive.writestr("content.xml", "")
    for name in ("old.xls", "open.ods"):
        with pytest.raises(ValueError, match=rf"\({name[-4:]}\).*save the sheet as CSV or .xlsx"):
            read_table(tmp_path / name, ["a"])


def test_every_kind_of_table_may_be_a_workbook(book):
    path = book([["name", "MHz", "lat", "lon", "height_m"], ["Hill", 98.8, 52.125, -1.5, 300]])
    assert read_stations(path) == (Station("Hill", 98.8e6, (52.125, -1.5, 300)),)

    path = book([["target", "time_s", "range_m", "doppler_hz"], ["A", 1.5, 6e4, -50.125]])
    assert read_detection_log(path).rows[["range_m", "doppler_hz"]].tolist() == [(6e4, -50.125)]
    assert [flight.id for flight in read_truth([path])] == ["A"]

    log = read_navigation(book([["time_utc", "lat", "lon"], [datetime(2024, 3, 14, 1), 52, -1]]))
    assert (log.time_s - MIDNIGHT_S, log.places.points.tolist()) == ([3600], [[52, -1]])
