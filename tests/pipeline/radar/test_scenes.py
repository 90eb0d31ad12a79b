import json
import re
import subprocess
import sys

import numpy as np
import pytest

from recordings.radar_tables import Status
from recordings.run_folder import RunFolder
from tests.pipeline.radar.judging import assert_tracked, exported, table


def scans(run):
    with RunFolder(run).open("detections") as reader:
        return reader.read("scans")


def test_fm_is_tracked_through_silence_and_a_slip(commensal, scene):
    assert_tracked(commensal, scene / "run", scene / "fm.truth.csv")
    rows = scans(scene / "run")
    assert np.flatnonzero(rows["status"] >= Status.SLIP).tolist() == [6]
    assert rows["status"][9] == Status.HELD  # the silent second
    np.testing.assert_allclose(
        rows["offset_samples"], 1234.4 + 1200 * (np.arange(14) >= 6), atol=0.05
    )
    assert (scene / "run" / "tracks.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("offset", "slip"), [(-127_000.3, -3), (127_000.5, -60_000)])
def test_half_a_second_either_way_is_found_and_reported(commensal, tmp_path, offset, slip):
    flags = "--seconds", 9, "--aircraft", 2, "--offset", offset, "--slip", 2.5, slip
    commensal("simulate", "-o", tmp_path / "s", *flags)
    said = commensal("run", tmp_path / "s.sigmf-meta", "-o", tmp_path / "run")
    numbers = re.search(r"offset (\S+) samples; slip of (\S+) samples", said).groups()
    assert list(map(float, numbers)) == pytest.approx([offset, slip], abs=0.1)
    assert_tracked(commensal, tmp_path / "run", tmp_path / "s.truth.csv", coverage=0.8)


@pytest.mark.parametrize(
    ("scene_flags", "run_flags", "range_rms_m"),
    [
        (["--waveform", "ofdm", "--seconds", 5, "--snr-db", 24, 30], [], 30),
        (["--rate", "2.4M", "--seconds", 8], [], 150),
        (["--seconds", 8], ["--cpi", 2, "--overlap", 0.75, "--window", "hann"], 150),
    ],
    ids=["ofdm", "decimated", "overlap"],
)
def test_other_signals_and_settings(commensal, tmp_path, scene_flags, run_flags, range_rms_m):
    commensal("simulate", "-o", tmp_path / "s", "--aircraft", 3, "--no-pauses", *scene_flags)
    commensal("run", tmp_path / "s.sigmf-meta", "-o", tmp_path / "run", *run_flags)
    truth = tmp_path / "s.truth.csv"
    assert_tracked(commensal, tmp_path / "run", truth, coverage=0.75, range_rms_m=range_rms_m)


def test_an_off_centre_station_with_the_reference_second(commensal, scene, tmp_path):
    counts = np.fromfile(scene / "fm.sigmf-data", np.uint8)[: 4 * 9 * 256_000] - np.float32(127.5)
    narrow = counts.view(np.complex64).reshape(-1, 2)[:, ::-1]
    narrow = narrow - narrow.mean(axis=0)  # the wide receiver gets a DC offset of its own
    spectrum, half = np.fft.fft(narrow, axis=0), len(narrow) // 2
    wide = np.zeros((4 * len(narrow), 2), np.complex64)
    wide[9 * 300_000 - half : 9 * 300_000 + half] = np.fft.fftshift(spectrum, axes=0)
    (np.fft.ifft(wide, axis=0) + 3).astype(np.complex64, order="C").tofile(tmp_path / "wide.cf32")
    flags = "--rate", "1.024M", "--frequency", "98.5M", "--reference", 1
    said = commensal("run", tmp_path / "wide.cf32", "-o", tmp_path / "run", *flags)
    assert "station at 98.80 MHz" in said
    assert_tracked(commensal, tmp_path / "run", scene / "fm.truth.csv", coverage=0.6)


def test_an_empty_sky_has_no_track_and_says_why(commensal, tmp_path):
    commensal("simulate", "-o", tmp_path / "s", "--aircraft", 0, "--seconds", 12)
    said = commensal("run", tmp_path / "s.sigmf-meta", "-o", tmp_path / "run")
    assert len(exported(commensal, tmp_path / "run").splitlines()) == 1
    assert "no fault found" in said


def test_a_dead_surveillance_antenna_is_explained(commensal, scene, tmp_path):
    frames = np.fromfile(scene / "fm.sigmf-data", np.uint8).reshape(-1, 4)[: 4 * 256_000]
    frames[:, 2:] = np.random.default_rng(0).normal(127.5, 9, (len(frames), 2))
    frames.tofile(tmp_path / "s.cu8")
    said = commensal(
        "run", tmp_path / "s.cu8", "-o", tmp_path / "run", "--rate", "256k", "--frequency", "98.8M"
    )
    assert "no common signal" in said
    assert "The likely reasons" in said


def test_a_listed_aircraft_has_the_textbook_range_and_doppler(commensal, tmp_path):
    (tmp_path / "scene.toml").write_text(
        'seconds = 1\n[[aircraft]]\nname = "A"\neast_m = 24e3\nnorth_m = -9e3\nup_m = 1\n'
        "speed_mps = 100\ncourse_deg = 290.556\n"  # on the baseline's extension, flying inward
    )
    commensal("simulate", tmp_path / "scene.toml", "-o", tmp_path / "s")
    first = table(tmp_path / "s.truth.csv")[0]
    assert first["range_m"] == pytest.approx(2 * np.hypot(24e3, 9e3), abs=3)
    assert first["doppler_hz"] == pytest.approx(2 * 100 * 98.8e6 / 299_792_458, abs=0.01)


@pytest.mark.parametrize(
    "flags", ["--seed 7", "--pauses --offset -5321 --slip 11.4 1200 --start 400 --seed 8"]
)
def test_a_real_broadcast_and_real_flights(commensal, outside_data, tmp_path, flags):
    def tool(name, *args):
        command = [sys.executable, outside_data / "tools" / name, *args]
        return subprocess.run(command, check=True, capture_output=True, cwd=tmp_path).stdout

    tool("make_scene.py", "s", "--seconds", "20", *flags.split())
    commensal("run", tmp_path / "s.sigmf-meta", "-o", tmp_path / "run")
    exported(commensal, tmp_path / "run")
    score = json.loads(tool("score_tracks.py", "s.truth.csv", "run-tracks.csv"))
    assert score["coverage"] >= 0.95
    assert score["false_tracks"] == 0
    assert score["extra_fragments"] <= 2
    assert score["range_rms_m"] <= 150


def test_clutter_beyond_the_taps_is_named_with_its_remedy(commensal, scene, tmp_path):
    counts = np.fromfile(scene / "fm.sigmf-data", np.uint8, 4 * 4 * 256_000) - np.float32(127.5)
    channels = counts.view(np.complex64).reshape(-1, 2)
    channels[:, 1] += 0.2 * np.roll(channels[:, 0], 160 - 1234)  # 187 km, after the offset
    channels.tofile(tmp_path / "s.cf32")
    args = "inspect", tmp_path / "s.cf32", "--rate", "256k", "--frequency", "98.8M"
    assert "No fault" in commensal(*args)
    args += ("--no-extend-clutter",)
    assert "Add --clutter-range-km 200." in commensal(*args)
    assert "No fault" in commensal(*args, "--clutter-range-km", 200)


@pytest.mark.parametrize("stated", ["250k", "2.4M"])
def test_a_wrong_rate_is_named(commensal, scene, tmp_path, stated):
    (tmp_path / "s.cu8").write_bytes((scene / "fm.sigmf-data").read_bytes()[: 4 * 1_500_000])
    said = commensal("inspect", tmp_path / "s.cu8", "--rate", stated, "--frequency", "98.8M")
    assert "Give --rate 0.256M." in said
