"""From stand-in receivers to the scene's tracks, through a recording and live."""

import signal
import time
from dataclasses import replace

import numpy as np
import pytest

from hardware.simulated import Aircraft, Scene, SimulatedReceiver
from recordings.radar_tables import Status
from recordings.stage_file import StageReader
from recordings.track_tables import read_tracks
from tests.standins.dongles import Bench, Dongle
from tests.standins.recorded import gaps, read_capture
from tests.standins.scene import as_dongle, samples_of
from tests.standins.servers import Heimdall, frames_of

RATE, SECONDS = 250_000, 14
SCENE = Scene(
    aircraft=(
        Aircraft(name="inbound", east_m=30e3, north_m=10e3, course_deg=260, snr_db=27),
        Aircraft(name="outbound", east_m=5e3, north_m=-45e3, course_deg=170, snr_db=27),
    ),
    rate_hz=RATE,
    pauses=False,
    bits=16,
    offset=0.4,
)


@pytest.fixture(scope="module")
def channels():
    return samples_of(SimulatedReceiver(SCENE, SECONDS + 1))


@pytest.fixture
def dongles(library, tmp_path, channels):
    return plugged_in(library, tmp_path, channels)


def plugged_in(library, tmp_path, channels):
    """Two dongles with a random start offset and phase; one loses samples midway."""
    rng = np.random.default_rng(8)
    as_dongle(channels[0], rng).tofile(tmp_path / "REF")
    as_dongle(channels[1], rng, late=rng.integers(RATE // 10)).tofile(tmp_path / "SURV")
    drop = {"drop_at": int(7.3 * RATE), "drop": rng.integers(1000, RATE // 10)}
    pair = [Dongle(serial="SURV", **drop), Dongle(serial="REF")]
    for dongle in pair:
        dongle.file, dongle.speed = tmp_path / dongle.serial, 8
    return Bench(library, tmp_path, pair)


DONGLES = ("--device", "rtlsdr:REF,SURV", "--rate", RATE, "--frequency", SCENE.frequency_hz)


@pytest.fixture
def heimdall(channels):
    """A server that calibrates once, midway."""
    frames = frames_of(channels, RATE, 65_536, frequency_hz=int(SCENE.frequency_hz))
    frames[28].kind, frames[28].noise_source = 3, 1
    frames[28].samples = np.ones((2, 1024))
    with Heimdall(frames) as server:
        yield server


def statuses(run):
    with StageReader(run / "detections.h5") as reader:
        return reader.read("scans")["status"]


def assert_tracks_follow_the_scene(run):
    with StageReader(run / "tracks.h5") as reader:
        tracks = sorted(read_tracks(reader).values(), key=lambda rows: rows["range_m"][0])
    assert len(tracks) == len(SCENE.aircraft)
    for rows, aircraft in zip(tracks, SCENE.aircraft, strict=True):
        times_s = rows["time_s"]
        assert times_s[0] < 3 < SECONDS - 2 < times_s[-1]  # one track, across the loss
        range_m = SCENE.range_m(aircraft.positions(times_s))
        np.testing.assert_allclose(rows["range_m"], range_m, atol=600)  # half a sample
        doppler_hz = SCENE.doppler_hz(aircraft, times_s)
        np.testing.assert_allclose(rows["doppler_hz"], doppler_hz, atol=1)  # one bin


def test_dongles_through_a_recording(commensal, dongles, tmp_path):
    code, printed = dongles.run("capture", *DONGLES, "--seconds", SECONDS, "-o", tmp_path / "x")
    assert code == 0, printed

    assert "slip of" in commensal("run", tmp_path / "x.sigmf-meta", "-o", tmp_path / "run")
    assert_tracks_follow_the_scene(tmp_path / "run")


def test_dongles_live(dongles, tmp_path):
    code, printed = dongles.run("run", *DONGLES, "--seconds", SECONDS, "-o", tmp_path / "run")

    assert code == 0, printed
    assert_tracks_follow_the_scene(tmp_path / "run")


def test_dongles_with_a_clock_each(commensal, library, tmp_path):
    scene = replace(SCENE, clock_ppm=60, clock_drift_ppm_per_min=1)
    dongles = plugged_in(library, tmp_path, samples_of(SimulatedReceiver(scene, SECONDS + 1)))
    flags = "--seconds", SECONDS, "--record", tmp_path / "x"

    code, printed = dongles.run("run", *DONGLES, *flags, "-o", tmp_path / "live")
    assert code == 0, printed
    commensal("run", tmp_path / "x.sigmf-meta", "-o", tmp_path / "run")

    for run in ("live", "run"):
        assert_tracks_follow_the_scene(tmp_path / run)
    np.testing.assert_array_equal(statuses(tmp_path / "live"), statuses(tmp_path / "run"))


@pytest.mark.parametrize("model", ["b210", "rspduo"])
def test_soapy_live_across_an_overflow(commensal, radios, channels, tmp_path, model):
    """A B210 counts the loss from both channels. An RSPduo's one channel slips by it."""
    scaled = channels * (3000 / np.abs(channels[:, :100_000]).mean(axis=1, keepdims=True))
    samples = np.stack([scaled.real, scaled.imag], axis=-1).round()
    args = radios.args(model, samples, drop_at=int(7.3 * RATE), drop=3000, drop_channel=1)
    flags = "--device", f"soapy:{args}", *DONGLES[2:], "--seconds", SECONDS

    commensal("run", *flags, "-o", tmp_path / "run")

    assert_tracks_follow_the_scene(tmp_path / "run")
    assert np.flatnonzero(statuses(tmp_path / "run") == Status.GAP).tolist() == [7]


def test_heimdall_through_a_recording(commensal, heimdall, tmp_path):
    commensal("capture", "--device", heimdall.device, "--seconds", SECONDS, "-o", tmp_path / "x")
    commensal("run", tmp_path / "x.sigmf-meta", "-o", tmp_path / "run")

    assert_tracks_follow_the_scene(tmp_path / "run")
    assert np.flatnonzero(statuses(tmp_path / "run") == Status.GAP).tolist() == [7]


def test_heimdall_live_until_it_hangs_up(refusal, heimdall, tmp_path):
    flags = ("--device", heimdall.device, "--record", tmp_path / "x")

    assert "dropped the connection" in refusal("run", *flags, "-o", tmp_path / "run")

    assert_tracks_follow_the_scene(tmp_path / "run")
    assert gaps(read_capture(tmp_path / "x")[0]) == [(28 * 65_536, 65_536)]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_live_run_can_be_followed_and_ended(commensal, dongles, tmp_path, number):
    run, deadline_s = tmp_path / "run", time.monotonic() + 240
    with dongles.start("run", *DONGLES, "-o", run) as child:
        try:
            while not (run / "detections.h5").exists() or len(seen := statuses(run)) < 7:
                assert child.poll() is None and time.monotonic() < deadline_s
                time.sleep(0.1)
            child.send_signal(number)
            printed = child.communicate(timeout=240)[0]
        finally:
            child.kill()

    assert child.returncode == (0 if number == signal.SIGINT else -signal.SIGKILL), printed
    np.testing.assert_array_equal(statuses(run)[: len(seen)], seen)
    commensal("export", run, "--what", "tracks", "-o", tmp_path / "tracks.csv")
    assert len((tmp_path / "tracks.csv").read_text().splitlines()) > 5


def test_the_simulated_receiver_is_paced(commensal, tmp_path):
    began_s = time.monotonic()
    commensal("capture", "--device", "sim", "--rate", RATE, "--seconds", 1, "-o", tmp_path / "x")

    assert time.monotonic() - began_s >= 1
    assert read_capture(tmp_path / "x")[1].shape == (2, RATE, 2)
