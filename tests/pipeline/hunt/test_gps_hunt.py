"""Positions from a GPS: its timing on made-up clocks, then a serial port and the real gpsd."""

import itertools
import json
import math
import os
import signal
import socket
import subprocess
import termios
import time
import tty
from contextlib import closing, suppress
from types import SimpleNamespace

import numpy as np
import pytest

from hardware.gps import Gps
from pipeline.hunt.feed import Sighting
from pipeline.hunt.gps_positions import GpsPositions
from pipeline.hunt.positions import Lack
from pipeline.settings.bearings import ObserverSettings
from recordings.navigation.reports import GpsdDecoder, GpsFix, NmeaDecoder, NoFix
from recordings.text import parse_utc
from tests.standins.drives import ORIGIN, START_S, kraken_row, nmea_fix, sentence
from tests.standins.programs import program
from tracking.geodesy import LocalFrame
from tracking.reckoning import ClockLink


class Bench:
    """A GPS and a source of bearings. Times are true, and our clock reads them less 1000."""

    def __init__(self, skew_s=0.0, **settings):
        self.skew_s, self.clock, self.decode, self.due = skew_s, ClockLink(), NmeaDecoder(), []
        gps = SimpleNamespace(description="a GPS", fault=None, reports=self.reports)
        observer = ObserverSettings(**settings)
        self.positions = GpsPositions(gps, self.clock, observer, LocalFrame(*ORIGIN))

    def reports(self):
        due, self.due = self.due, []
        return due

    def say(self, time_s, text):
        reports = [each for line in text.splitlines() for each in self.decode(line)]
        self.due += [(time_s + 0.1 - 1000, report) for report in reports]

    def fix(self, time_s, *args, **more):
        self.say(time_s, nmea_fix(START_S + time_s, *args, **more))

    def bearing(self, time_s):
        stamp_s = START_S + time_s + self.skew_s
        self.clock.add(stamp_s, time_s + 0.2 - 1000)
        angles = {"bearing_deg": 0, "mirror_deg": math.nan, "sigma_deg": 1}
        return self.positions.place(Sighting(time_s=stamp_s, target="1", **angles))


def round_a_corner(time_s):
    """At 10 m/s: north until 10 s, then turning right at 18°/s to go east."""
    radius_m, turned = 10 / math.radians(18), math.radians(18 * np.clip(time_s - 10, 0, 5))
    east_m = radius_m * (1 - math.cos(turned)) + 10 * max(time_s - 15, 0)
    return (east_m, 10 * min(time_s, 10) + radius_m * math.sin(turned)), math.degrees(turned)


@pytest.mark.parametrize("skew_s", [0, 0.6, -0.3, -3.5, 86_400 * 365, -START_S])
def test_bearings_in_a_turn_are_placed_at_once_and_within_their_sigma_on_any_clock(skew_s):
    bench, errors, sigmas = Bench(skew_s), [], []
    bench.fix(-1, *round_a_corner(-1), 10)
    for second in range(20):
        bench.fix(second, *round_a_corner(second), 10)
        for time_s in second + np.array([0.1, 0.4, 0.8]):
            placement, (place_m, heading_deg) = bench.bearing(time_s), round_a_corner(time_s)
            assert placement.lack is None and math.dist(placement.pose[:2], place_m) < 8
            assert abs(placement.time_s - START_S - time_s) < 0.7
            errors.append(abs((placement.pose.heading_deg - heading_deg + 180) % 360 - 180))
            sigmas.append(placement.pose.sigma_heading_deg)
    surprising = np.array(errors) > 3 * np.array(sigmas)
    assert surprising.sum() <= 3  # the turn's first second, which no fix has shown yet
    assert np.median(sigmas) < 3 and max(errors[:27] + errors[-9:]) < 0.1


def test_a_parked_car_has_a_heading_only_from_its_last_drive():
    bench = Bench()
    for second in range(3):
        bench.fix(second, (0, 0), None, 0)
    assert bench.bearing(2.2).lack is Lack.HEADING
    for second in range(3, 8):
        bench.fix(second, (8 * (second - 2), 0), 90, 8)
    for second in range(8, 100):  # a receiver at rest wanders, and so does any course of its own
        bench.fix(second, (42, 7 * (second % 2)), 37 * second % 360, 0.2)
    pose = bench.bearing(99.2).pose
    assert pose.heading_deg == pytest.approx(90, abs=0.01) and pose.sigma_heading_deg >= 3
    bench.fix(100, (40, 0), 270, 2)  # reversing
    assert bench.bearing(100.2).lack is Lack.HEADING
    bench.fix(200, (900, 0), None, 0)  # found again somewhere else
    assert bench.bearing(200.2).lack is Lack.HEADING


@pytest.mark.parametrize("trouble", ["silent", "no fix", "repeats", "frozen"])
def test_a_lost_or_stale_fix_places_nothing_until_it_returns(trouble):
    bench = Bench()
    for second in range(60):
        if not 10 <= second < 50:
            bench.fix(second, (10 * second, 0), 90, 10)
        elif trouble == "repeats":
            bench.say(second, nmea_fix(START_S + 9, (90, 0), 90, 10))
        elif trouble != "silent":
            bench.fix(second, (90, 0), 90, 10, valid=trouble == "frozen")
        placement = bench.bearing(second + 0.3)
        assert placement.pose is None or abs(placement.pose.east_m - 10 * second - 3) < 3
        assert second == 10 or (placement.lack is Lack.POSITION) == (10 < second < 50)


def test_a_compass_comes_before_the_course_until_it_falls_silent():
    bench = Bench(declination_deg=2)
    for second in range(10):
        bench.fix(second, (0, 10 * second), 0, 10)
        if second < 4:
            bench.say(second, sentence("HCHDG,20.0,,,1.0,W"))
            assert bench.bearing(second).pose.heading_deg == pytest.approx(21)
    assert math.cos(math.radians(bench.bearing(9).pose.heading_deg)) == pytest.approx(1)


def test_gpsd_keeps_to_one_receiver_and_passes_over_what_it_cannot_use():
    decode = GpsdDecoder()
    fix = {"class": "TPV", "device": "a", "mode": 3, "time": "2024-06-01T12:00:00.000Z"}
    fix |= {"lat": 51.0, "lon": -1.0, "track": 10.0, "speed": 5.0}
    assert decode(json.dumps(fix)) == [GpsFix(START_S, 51, -1, 10, 5)]
    assert decode(json.dumps(fix | {"device": "b", "mode": 1})) == []
    for change in ({"mode": 1}, {"status": 5}, {"eph": 900.0}):
        assert decode(json.dumps(fix | change)) == [NoFix()]
    for line in ("[]", "{", json.dumps(fix | {"lat": 91}), json.dumps(fix | {"time": None})):
        assert decode(line) == []


def rows_on_our_clock(hunting):
    return lambda: hunting.write(kraken_row(time.time(), 30))


def check_eastward(hunting):
    """The drive is at 10 m/s, in the GPS's year and not in this computer's."""
    rows, meta = hunting.stored().rows, hunting.stored().meta
    time_s = rows["time_s"] + parse_utc(meta.start_utc).timestamp() - START_S
    lat, lon = LocalFrame(*meta.origin).from_map(rows["observer_east_m"], rows["observer_north_m"])
    east_m, north_m = LocalFrame(*ORIGIN).to_map(lat, lon).T
    np.testing.assert_allclose(
        rows["bearing_deg"], 120, atol=1
    )  # a course may be from rounded places
    np.testing.assert_allclose(north_m, 0, atol=1)
    assert (east_m < 10 * time_s + 1).all()  # times that step back a little are held
    assert abs(east_m[0] - 10 * time_s[0]) < 1


def test_a_serial_gps_may_be_unplugged_and_return(hunting, tmp_path, caplog):
    port, started_s = tmp_path / "ttyGPS", time.monotonic()

    def plug_in():
        ends = os.openpty()
        tty.setraw(ends[1])
        port.symlink_to(os.ttyname(ends[1]))
        return ends

    def drive_on():
        time_s = round(time.monotonic() - started_s, 2)
        os.write(
            ends[0], b"\xb5b\x01" + nmea_fix(START_S + time_s, (10 * time_s, 0), 90, 10).encode()
        )
        rows_on_our_clock(hunting)()

    ends = plug_in()
    with hunting.started(gps=str(port)):
        hunting.until(lambda state: state.n_bearings >= 3, drive_on)
        port.unlink()
        for end in ends:
            os.close(end)
        before = hunting.until(lambda state: "unplugged" in "".join(state.troubles)).n_bearings
        ends = plug_in()
        hunting.until(lambda state: state.n_bearings > before + 5 and not state.troubles, drive_on)
    for end in ends:
        os.close(end)
    check_eastward(hunting)
    assert "ahead of GPS time" in caplog.text


def test_a_serial_ports_speed_is_found_by_trying(monkeypatch):
    monkeypatch.setattr("hardware.gps._WRONG_SPEED_S", 0.2)
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    with closing(Gps(os.ttyname(theirs))) as gps:
        for _ in range(9000):
            if reports := list(gps.reports()):
                break
            is_right = termios.tcgetattr(theirs)[4] == termios.B38400
            os.write(ours, nmea_fix(START_S, (0, 0), 5, 5).encode() if is_right else b"\xfe$\x80")
            time.sleep(0.02)
    os.close(ours)
    os.close(theirs)
    assert reports[0][1].time_s == START_S


def test_a_receiver_that_gives_no_date_still_has_a_course_from_its_places():
    bench = Bench()
    for second in range(8):
        bench.say(second, nmea_fix(START_S + second, (10 * second, 0), 0, 0).splitlines()[0])
    pose = bench.bearing(7.1).pose
    assert pose[:3] == pytest.approx((71, 0, 90), abs=1.5)


@pytest.fixture
def gpsd(tmp_path):
    """Start gpsfake on some sentences, and give the address of its gpsd."""
    command, started = program("gpsfake"), []

    def start(text):
        (tmp_path / "drive.nmea").write_text(text, newline="")
        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        arguments = ["-q", "-n", "-c", "0.1", "-P", str(port), tmp_path / "drive.nmea"]
        own = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
        started.append(subprocess.Popen([command, *arguments], env=own, start_new_session=True))
        for _ in range(1800):
            with suppress(ConnectionRefusedError), socket.create_connection(("127.0.0.1", port)):
                return f"gpsd://127.0.0.1:{port}"
            assert started[-1].poll() is None
            time.sleep(0.1)

    yield start
    for process in started:
        os.killpg(process.pid, signal.SIGTERM)
        with suppress(subprocess.TimeoutExpired):
            process.wait(1)
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def test_the_real_gpsd_places_a_krakens_bearings(hunting, gpsd):
    times_s = np.arange(1000) / 5
    address = gpsd("".join(nmea_fix(START_S + t, (10 * t, 0), 90, 10) for t in times_s))
    with hunting.started(gps=address):
        hunting.until(lambda state: state.n_bearings >= 10, rows_on_our_clock(hunting))
    check_eastward(hunting)


def test_the_real_gpsd_reports_a_compass_and_a_lost_fix(gpsd):
    text = "".join(
        nmea_fix(START_S + k, (0, 0), None, 0, valid=k % 6 < 3) + sentence("GPHDT,123.4,T")
        for k in range(600)
    )
    kinds = {}
    with closing(Gps(gpsd(text))) as gps:
        for _ in itertools.takewhile(lambda _: len(kinds) < 3, range(1800)):
            for _, report in gps.reports():
                if GpsFix in kinds or isinstance(report, GpsFix):
                    kinds[type(report)] = report
            time.sleep(0.1)
    fix, *others = kinds.values()
    assert (fix.lat_deg, fix.lon_deg) == pytest.approx(ORIGIN) and NoFix() in others
    assert [each.heading_deg for each in others if each != NoFix()] == [123.4]
