"""The command in a process of its own, on stand-in receivers."""

import json
import os
import signal
import sys
from collections import defaultdict

import numpy as np
import pytest

from hardware.simulated import Aircraft, Scene, SimulatedReceiver
from recordings.site import SiteFolder
from tests.standins.monitors import Monitor, exported
from tests.standins.outages import RATE_HZ, losable
from tests.standins.scene import samples_of

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="signals, and /proc")

SCENE = Scene(
    aircraft=(Aircraft(name="inbound", east_m=30e3, north_m=10e3, course_deg=260, snr_db=30),),
    rate_hz=RATE_HZ,
    pauses=False,
    bits=16,
    offset=0.4,
)
QUICK = ("--cpi", 0.25, "--rotate", 2)


@pytest.fixture(scope="module")
def channels():
    return samples_of(SimulatedReceiver(SCENE, 12))


def faults(monitor):
    status, body = monitor.get("health")
    codes = [fault["code"] for fault in json.loads(body)["faults"]]
    assert status == 503 or not codes
    return codes


def wait_for_more(monitor, n_intervals=3):
    before = monitor.n_stored()
    monitor.wait(lambda: monitor.n_stored() >= before + n_intervals)


@pytest.mark.parametrize(
    ("kind", "fault"),
    [("rtl_tcp", "receiver_lost"), ("usb", "receiver_lost"), ("soapy:abort", "worker_failed")],
)
def test_a_receiver_may_come_late_and_go_again(channels, tmp_path, kind, fault):
    with losable(kind, channels, tmp_path, speed=2) as receiver:
        receiver.lose()
        with Monitor(tmp_path / "site", *receiver.flags, *QUICK, env=receiver.env) as monitor:
            for expected in ("receiver_lost", fault):
                receiver.lose()
                monitor.wait(lambda expected=expected: expected in faults(monitor))
                receiver.restore()
                wait_for_more(monitor)
            n_stored = monitor.n_stored()
            assert monitor.end() == 0

    log = (monitor.site / "monitor.log").read_text()
    assert log == monitor.printed and log.endswith(" Stopped\n")
    assert log.count(f"Fault {fault} started") >= 1 + (fault == "receiver_lost")
    assert f"Fault {fault} ended" in log and "Status: " in log
    assert len({row["time_utc"] for row in exported(monitor.site, "detections")}) >= n_stored


def test_a_kill_and_a_full_disk_lose_nothing(channels, tmp_path, refusal):
    import resource

    site = tmp_path / "site"
    with losable("heimdall", channels, tmp_path, speed=2) as receiver:
        with Monitor(site, *receiver.flags, *QUICK) as monitor:
            monitor.wait_for("tracks")
            assert "commensal monitor" in refusal("monitor", *receiver.flags, "-o", site)
            n_stored = monitor.n_stored()
            assert monitor.end(signal.SIGKILL) == -signal.SIGKILL
        before = exported(site, "tracks")
        with Monitor(site, *receiver.flags, *QUICK) as monitor:
            monitor.wait_for("tracks")
            worker = monitor.children()[-1]
            usual = resource.prlimit(worker, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
            monitor.wait_for("intervals_waiting", 4)
            assert "cannot_store" in faults(monitor)
            resource.prlimit(worker, resource.RLIMIT_FSIZE, usual)
            monitor.wait(lambda: "cannot_store" not in faults(monitor))
            assert monitor.metrics()["worker_restarts_total"] == 0
            n_stored += monitor.n_stored()
            assert monitor.end(signal.SIGINT) == 0

    assert len({row["time_utc"] for row in exported(site, "detections")}) >= n_stored
    old, after = {row["track_id"] for row in before}, exported(site, "tracks")
    assert [row for row in after if row["track_id"] in old] == before
    assert len(after) > len(before) > 0


def test_one_aircraft_is_one_track_through_every_run(channels, tmp_path, commensal):
    """Nothing can be dropped, since the queue holds the whole scene."""
    with losable("usb", channels, tmp_path, speed=8) as receiver:
        flags = (*receiver.flags, *QUICK, "--seconds", 10.1)
        with Monitor(tmp_path / "site", *flags, env=receiver.env) as monitor:
            assert monitor.process.wait() == 0

    runs, tracks = SiteFolder(monitor.site).runs(), defaultdict(list)
    for row in exported(monitor.site, "tracks"):
        tracks[row["track_id"]].append([float(row[name]) for name in ("time_s", "range_m")])
    (times_s, ranges_m), *others = (np.transpose(rows) for rows in tracks.values())
    assert len(runs) >= 5 and not others and len(times_s) >= 38
    np.testing.assert_allclose(np.diff(times_s), 0.25, atol=1e-3)
    true_m = SCENE.range_m(SCENE.aircraft[0].positions(times_s))
    np.testing.assert_allclose(ranges_m, true_m, atol=600)  # half a range cell
    commensal("track", runs[1].path, "--filter", "kalman")  # each is an ordinary run


def test_bearings_go_on_after_the_worker_is_killed(tmp_path):
    flags = ("--device", "sim", "--bearings", "--array", "ring:0.2", "--interval", 0.25)
    with Monitor(tmp_path / "site", *flags) as monitor:
        wait_for_more(monitor)
        os.kill(monitor.children()[-1], signal.SIGKILL)
        monitor.wait_for("worker_restarts_total")
        wait_for_more(monitor)
        n_bearings = monitor.metrics()["bearings_total"]
        assert monitor.end() == 0

    assert "Fault worker_failed ended" in monitor.printed
    assert len(exported(monitor.site, "bearings")) >= n_bearings >= 6
    assert all(run.folder.has("tma") for run in SiteFolder(monitor.site).runs())


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ((), "add --device"),
        (("--device", "rtl"), "--device must be"),
        (("--device", "rtl_tcp://127.0.0.1:1"), "add --frequency"),
        (("--device", "rtlsdr", "--frequency", "98.8M", "--rate", "500k"), "give a --rate"),
        (("--device", "soapy:standin", "--frequency", "98.8M"), "SoapySDR was not found"),
        (("--device", "sim", "--record", "x"), "commensal capture"),
        (("--device", "sim", "--stations", "absent.csv"), "absent.csv"),
        (("--device", "sim", "--squelch", "3"), "add --bearings"),
        (("--device", "sim", "--bearings", "--cpi", "2"), "--cpi is for the radar"),
        (("--device", "sim", "--bearings"), "add --array"),
        (("--device", "sim", "--bearings", "--array", "ring:wide"), "size in metres"),
        (("--device", "sim", "--bearings", "--array", "ring:1", "--calibration", "no"), "no file"),
        (("--device", "sim", "--keep-gb", "0"), "at least 0.001"),
    ],
)
def test_a_mistake_ends_it_before_anything_is_made(refusal, tmp_path, flags, said):
    assert said in refusal("monitor", "--port", 0, "-o", tmp_path / "site", *flags)
    assert not (tmp_path / "site").exists()


def test_a_mistake_that_only_the_receiver_shows_ends_it_too(refusal, tmp_path):
    flags = ("--device", "sim", "--reference", 4, "--port", 0, "-o", tmp_path / "site")

    assert "choose 0 to 1" in refusal("monitor", *flags)
