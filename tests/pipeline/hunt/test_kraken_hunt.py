import csv
import os
import time

import numpy as np
import pytest

from pipeline.views.bearings import describe_bearings
from pipeline.views.reading import StageFiles
from recordings.bearing_tables import read_bearings
from recordings.run_folder import RunFolder
from tests.standins.drives import (
    START_S,
    drive,
    kraken_row,
    kraken_rows,
    lat_lon,
    metres_between,
)

ROUTE = drive(2, noise_deg=1, multipath=0.2)
ROWS = kraken_rows(ROUTE)


def exported_fixes(commensal, run):
    commensal("export", run.path, "--what", "fixes", "-o", run.path / "fixes.csv")
    with (run.path / "fixes.csv").open() as file:
        return {
            row["target_id"]: (float(row["lat_deg"]), float(row["lon_deg"]))
            for row in csv.DictReader(file)
        }


def test_a_troubled_log_gives_each_row_once_and_a_run_that_the_other_commands_read(
    hunting, commensal, tmp_path, caplog
):
    with hunting.started():
        hunting.until(lambda state: "not there yet" in "".join(state.troubles))
        hunting.write(*ROWS[:200], ROWS[200][:900])
        hunting.until(lambda state: state.n_bearings == 200)
        hunting.write(ROWS[200][900:], ROWS[201][:500] + "\n", *ROWS[201:300])
        hunting.log.rename(tmp_path / "mydata.1")
        hunting.write(*ROWS[300:400])
        hunting.until(lambda state: state.n_bearings == 400)
        hunting.log.write_text("".join(ROWS[380:]))  # cut down to its last rows
        hunting.until(lambda state: state.n_bearings == 600)
    assert caplog.text.count("damaged line") == 1
    (tmp_path / "whole.csv").write_text("".join(ROWS))
    commensal("import", "bearings", tmp_path / "whole.csv", "-o", tmp_path / "whole")
    with RunFolder(tmp_path / "whole").open("bearings") as reader:
        imported, stored = read_bearings(reader), hunting.stored()
    for name in ("time_s", "bearing_deg", "observer_east_m", "observer_north_m"):
        np.testing.assert_allclose(stored.rows[name], imported.rows[name], atol=1e-6)
    assert stored.meta.start_utc == imported.meta.start_utc
    (live,) = exported_fixes(commensal, hunting.run).values()
    assert metres_between(live, lat_lon(ROUTE.foxes_m[0])) < 50
    commensal("tma", hunting.run.path, "--filter", "fix", "--no-plot")
    (offline,) = exported_fixes(commensal, hunting.run).values()
    assert metres_between(live, offline) < 50


def test_a_second_start_goes_on_with_the_drive_and_a_new_frequency_joins_it(hunting, commensal):
    other = drive(7, noise_deg=1)
    hunting.write(*ROWS[:300])
    with hunting.started():
        hunting.until(lambda state: state.n_bearings == 300)
    hunting.write(*ROWS[300:500])
    with hunting.started():
        hunting.until(lambda state: state.n_bearings == 500)
        hunting.write(*ROWS[500:], *kraken_rows(other, START_S + 600, hz=145_000_000))
        hunting.until(lambda state: state.n_bearings == 1200)
    np.testing.assert_array_equal(hunting.stored().rows["time_s"], np.arange(1200))
    fixes = exported_fixes(commensal, hunting.run)
    assert metres_between(fixes["433.92 MHz"], lat_lon(ROUTE.foxes_m[0])) < 50
    assert metres_between(fixes["145 MHz"], lat_lon(other.foxes_m[0])) < 50
    with hunting.started(force=True, old_rows="none"):
        hunting.write(kraken_row(START_S + 1300, 10, (52, -1), 90))
        hunting.until(lambda state: state.n_bearings)
    assert len(hunting.stored().rows) == 1 and hunting.stored().meta.origin == (52, -1)


def test_foxes_that_take_turns_are_parted_as_they_come_and_named_as_tma_does(hunting, commensal):
    route = drive(4, foxes=2, seconds=400)
    rows = kraken_rows(route)
    with hunting.started():
        for stop in range(40, 401, 40):
            hunting.write(*rows[stop - 40 : stop])
            hunting.until(lambda state, stop=stop: state.n_bearings == stop)
        hunting.until(
            lambda state: len(state.transmitters) == 2,
            lambda: hunting.write(kraken_row(time.time(), 0, lat_lon(route.observer_m[-1]), 1)),
        )
    live = exported_fixes(commensal, hunting.run)
    assert list(live) == ["433.92 MHz A", "433.92 MHz B"]
    for place, fox_m in zip(live.values(), route.foxes_m, strict=True):
        assert metres_between(place, lat_lon(fox_m)) < 150
    with StageFiles(hunting.run) as stages:
        shown = describe_bearings(stages).targets
    assert [target.name for target in shown if target.states] == list(live)


@pytest.mark.parametrize(
    ("old_rows", "age_s", "used"), [("outing", 0, 30), ("outing", 7200, 0), ("all", 7200, 50)]
)
def test_rows_of_an_earlier_outing_are_left_unless_asked_for(
    hunting, caplog, old_rows, age_s, used
):
    hunting.write(*kraken_rows(drive(1, seconds=20), START_S - 86_400), *ROWS[:30])
    os.utime(hunting.log, (time.time() - age_s,) * 2)
    with hunting.started(old_rows=old_rows):
        hunting.write(ROWS[30])
        hunting.until(lambda state: state.n_bearings)
    assert hunting.state.n_bearings == used + 1
    assert (f"passed over {50 - used} rows" in caplog.text) == (used < 50)


def test_rows_with_no_trustworthy_place_or_heading_are_counted_and_not_used(hunting):
    places = [lat_lon((14.0 * k, 0.0)) for k in range(10)]
    rows = [(30, (0, 0), 0)] * 3 + [(30, places[0], 0)] * 4  # no fix; then parked
    rows += [(30, place, 90) for place in places] + [(50, places[-1], 90)] * 6  # then frozen
    hunting.write(*(kraken_row(START_S + k, *row) for k, row in enumerate(rows)))
    hunting.write(kraken_row(START_S + 30, 200, places[-1], 90, db=0.3))
    with hunting.started():
        state = hunting.until(lambda state: state.n_bearings)
    assert state.left_out == {"no position": 3 + 4, "no heading": 4, "only noise": 1}
    assert state.n_bearings == 12 and "stopped dead" in state.troubles[0]
    np.testing.assert_allclose(hunting.stored().rows["bearing_deg"][:10], 120, atol=0.01)


def test_a_clock_that_is_set_back_keeps_the_rows_in_order(hunting, caplog):
    hunting.write(*ROWS[:10], *kraken_rows(ROUTE, START_S - 600)[10:20])
    with hunting.started():
        hunting.until(lambda state: state.n_bearings == 20)
    assert hunting.stored().rows["time_s"].tolist() == [*range(10), *range(9, 19)]
    assert "clock went back" in caplog.text


def test_a_bearing_waits_for_a_navigation_log_that_grows(hunting, tmp_path):
    path = tmp_path / "path.csv"
    lines = [f"{START_S + k},{10 * k},0,90\n" for k in range(8)]
    path.write_text("time_utc,east_m,north_m,heading_deg\n" + "".join(lines[:3]))
    with hunting.started(navigation=str(path)):
        hunting.write(kraken_row(START_S + 1.5, 10), kraken_row(START_S + 5.5, 20))
        path.write_text(path.read_text() + "".join(lines[3:]))
        hunting.until(lambda state: state.n_bearings == 2)
    rows = hunting.stored().rows
    np.testing.assert_allclose(rows["observer_east_m"], [15, 55], atol=1e-3)
    np.testing.assert_allclose(rows["bearing_deg"], [100, 110])


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("", "one source of bearings"),
        ("--kraken LOG --device sim", "one source of bearings"),
        ("--kraken .", "is not a file"),
        ("--kraken SHEET", "not a KrakenSDR's log"),
        ("--kraken LOG --seconds 0.1", "no bearing could be used: 3 with no position"),
        ("--kraken LOG --gps SHEET", "a log goes in --navigation"),
        ("--kraken LOG --gps missing-port", "cannot be opened"),
        ("--kraken LOG --gps missing-port --rx 52 0 0", "only one of"),
        ("--kraken LOG --baud 4800", "for a serial port"),
        ("--kraken LOG --array ring:0.2", "leave --array out"),
        ("LOG", "goes in --kraken"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_nothing(hunting, refusal, monkeypatch, flags, said):
    monkeypatch.chdir(hunting.log.parent)
    hunting.write(*(kraken_row(START_S + k, 10) for k in range(3)))
    hunting.log.rename("LOG")
    hunting.write("time,bearing\n", "1,2\n" * 30)
    hunting.log.rename("SHEET")
    assert said in refusal("hunt", "-o", "run", "--port", 0, *flags.split())
    assert not hunting.run.path.exists()
