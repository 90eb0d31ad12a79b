"""The bearings command, on samples made here and on the simulated drive."""

import csv
import shlex
from datetime import UTC, datetime

import numpy as np
import pytest

from pipeline.demo.fox_hunt import bearing_demo
from recordings.bearing_tables import read_bearings
from recordings.iq import SigmfWriter
from recordings.run_folder import RunFolder
from recordings.source import Block, StreamInfo
from tests.standins.servers import Heimdall, frames_of

RATE_HZ, FREQUENCY_HZ = 8000, 299_792_458.0  # a wavelength of 1 m
RING = ("--array", "ring:0.35")


def received(bearing_deg, *, seconds=3, offset_hz=1500, amplitude=3.0, line=False, seed=0):
    """Four antennas, with the phases that KrakenSDR's arrays are documented to have."""
    rng, m, bearing = np.random.default_rng(seed), np.arange(4), np.radians(bearing_deg)
    turns = 0.4 * m * np.sin(bearing) if line else 0.35 * np.cos(bearing - 2 * np.pi * m / 4)
    tone = np.exp(2j * np.pi * offset_hz * np.arange(int(seconds * RATE_HZ)) / RATE_HZ)
    noise = rng.normal(size=(4, len(tone), 2)) @ [1, 1j] / np.sqrt(2)
    return 0.05 * (amplitude * np.outer(np.exp(2j * np.pi * turns), tone) + noise)


def record(path, samples, gap=None):
    info = StreamInfo(
        rate_hz=RATE_HZ,
        n_channels=len(samples),
        sample_type="cf32_le",
        description="",
        identity="",
        frequency_hz=FREQUENCY_HZ,
        start_utc=datetime(2024, 3, 1, 10, tzinfo=UTC),
    )
    raw = np.stack([samples.real, samples.imag], axis=-1).astype("<f4")
    lost_from, lost_to = gap or (raw.shape[1], raw.shape[1])
    with SigmfWriter(path, info, force=True) as writer:
        writer.write(Block(0, raw[:, :lost_from]))
        writer.write(Block(lost_to, raw[:, lost_to:]))
    return writer.meta_path


def rows_of(run):
    with RunFolder(run).open("bearings") as reader:
        return read_bearings(reader).rows


def turn(degrees):
    return (degrees + 180) % 360 - 180


@pytest.fixture
def take(commensal, tmp_path):
    def run(samples, *flags, gap=None):
        path = record(tmp_path / "iq", samples, gap)
        said = commensal("bearings", path, "-o", tmp_path / "run", "--force", *flags)
        return rows_of(tmp_path / "run"), said

    return run


@pytest.mark.parametrize("bearing_deg", [0, 75, 180, 359.9])
def test_a_ring_gives_the_bearing_in_each_interval(take, bearing_deg):
    rows, _ = take(received(bearing_deg), *RING)

    assert rows["time_s"].tolist() == [0.5, 1.5, 2.5]
    assert (abs(turn(rows["bearing_deg"] - bearing_deg)) < 4 * rows["sigma_deg"]).all()
    assert (rows["sigma_deg"] < 0.06).all()  # the bound is 0.049°
    assert np.isnan(rows["mirror_deg"]).all()


def test_a_line_states_its_ambiguity(take):
    samples, flags = received(150, line=True), ("--array", "line:0.4", "--heading", 10)

    front, said = take(samples, *flags)
    back, _ = take(samples, *flags, "--line-side", "back")

    assert "Front/back ambiguity" in said
    np.testing.assert_allclose(
        front[["bearing_deg", "mirror_deg"]][0].tolist(), [40, 160], atol=0.3
    )
    np.testing.assert_array_equal(back["bearing_deg"], front["mirror_deg"])


def test_silence_and_the_squelch_give_no_bearing(take):
    parts = [received(40, seconds=1, amplitude=a, seed=i) for i, a in enumerate([0, 0.3, 10])]

    assert take(np.hstack(parts), *RING)[0]["time_s"].tolist() == [1.5, 2.5]
    rows, said = take(np.hstack(parts), *RING, "--squelch", 15)
    assert rows["time_s"].tolist() == [2.5]
    assert "1 had no signal; 1 were below the squelch" in said


def test_dc_offsets_are_removed_but_a_carrier_at_the_centre_is_not(take):
    for offsets in (np.full((4, 1), 0.5), np.array([[0.5], [0.3j], [-0.2], [0.4]])):
        assert len(take(received(0, amplitude=0) + offsets, *RING)[0]) == 0
        rows, _ = take(received(200, amplitude=1) + offsets, *RING)
        np.testing.assert_allclose(rows["bearing_deg"], [200] * 3, atol=0.7)
    rows, _ = take(received(200, offset_hz=0), *RING)
    np.testing.assert_allclose(rows["bearing_deg"], [200] * 3, atol=0.3)


@pytest.mark.parametrize("offset_hz", [0, -900])
def test_a_known_source_calibrates_the_channels(take, tmp_path, offset_hz):
    gains = np.array([[1], [0.6j], [-1.3], [np.exp(2j)]])
    known = gains * received(310, seconds=2, offset_hz=offset_hz, seed=1)
    samples, at_310 = gains * received(100), ("--calibration-bearing", 310)

    raw, warned = take(samples, *RING)
    apart, _ = take(samples, *RING, "--calibration", record(tmp_path / "known", known), *at_310)
    joined, _ = take(np.hstack([known, samples]), *RING, "--calibration-seconds", 2, *at_310)

    assert "fit a plane wave poorly" in warned
    assert (raw["sigma_deg"] > 10).all()
    np.testing.assert_allclose(apart["bearing_deg"], [100] * 3, atol=0.3)
    np.testing.assert_allclose(joined["bearing_deg"], apart["bearing_deg"])
    assert joined["time_s"].tolist() == [2.5, 3.5, 4.5]


def test_two_emitters_are_told_apart_by_frequency(take):
    samples = received(30, offset_hz=2000, amplitude=10) + received(250, offset_hz=-2500, seed=1)
    flags = ("--signal-offset", "-2.5k", "--signal-bandwidth", "1k")

    np.testing.assert_allclose(take(samples, *RING)[0]["bearing_deg"], [30] * 3, atol=0.3)
    np.testing.assert_allclose(take(samples, *RING, *flags)[0]["bearing_deg"], [250] * 3, atol=0.3)


def test_gaps_and_invalid_samples_cost_only_their_intervals(take):
    samples = received(40, seconds=4)
    samples[2, 100] = np.nan

    rows, said = take(samples, *RING, gap=(12_000, 24_000))

    assert rows["time_s"].tolist() == [1.25, 3.5]
    assert "1 had a dead channel or invalid samples" in said


def test_a_gpx_track_gives_position_and_heading(take, tmp_path):
    points = "".join(
        f'<trkpt lat="{50 - s * 1e-4}" lon="7"><time>2024-03-01T10:00:0{s}Z</time></trkpt>'
        for s in range(4)
    )
    (tmp_path / "south.gpx").write_text(f"<gpx><trk><trkseg>{points}</trkseg></trk></gpx>")

    rows, _ = take(received(40), *RING, "--navigation", tmp_path / "south.gpx")

    np.testing.assert_allclose(rows["bearing_deg"], [220] * 3, atol=0.3)
    np.testing.assert_allclose(rows["observer_north_m"], -11.123 * rows["time_s"], atol=0.02)


def test_a_live_receiver_gives_the_bearings_of_its_recording(take, commensal, tmp_path):
    samples = received(123).astype(np.complex64)
    with Heimdall(frames_of(samples, RATE_HZ, 2000, frequency_hz=round(FREQUENCY_HZ))) as server:
        flags = ("--device", server.device, "--seconds", 3, "-o", tmp_path / "live")
        said = commensal("bearings", *RING, *flags)

    recorded, _ = take(samples, *RING)
    np.testing.assert_allclose(rows_of(tmp_path / "live")["bearing_deg"], recorded["bearing_deg"])
    assert f"2.5 s  {recorded['bearing_deg'][2]:.1f}°" in said


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ((), "add --array"),
        (("--array", "ring:350"), "wavelengths across"),
        ((*RING, "--signal-offset", "433M"), "from the centre frequency"),
        ((*RING, "--interval", 0.001), "longer --interval"),
        ((*RING, "--emitters", 4), "below the 4 antennas"),
        ((*RING, "--calibration-bearing", 3), "needs --calibration"),
        ((*RING, "--navigation", "late.csv"), "--navigation-offset"),
        ((*RING, "--navigation", "parked.csv"), "--heading DEG"),
    ],
)
def test_a_mistake_is_refused(refusal, tmp_path, monkeypatch, flags, said):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "late.csv").write_text("time_s,x,y\n100,0,0\n101,5,0\n")
    (tmp_path / "parked.csv").write_text("time_s,x,y\n0,0,0\n3,0,0\n")

    assert said in refusal("bearings", record(tmp_path / "iq", received(0)), "-o", "run", *flags)
    assert not (tmp_path / "run/bearings.h5").exists()


def table(path):
    with path.open() as file:
        rows = list(csv.DictReader(file))
    names = set(rows[0]) - {"time_utc", "filter", "target_id"}
    return {name: np.array([float(row[name] or "nan") for row in rows]) for name in names}


@pytest.mark.parametrize("extra", ["", 'waveform = "pulse"\nphase_error_deg = 60'])
def test_a_simulated_drive_leads_to_the_transmitter(commensal, tmp_path, extra):
    scene = f'kind = "emitter"\nrate = 8e3\nseconds = 90\ncourses_deg = [100, 340]\n{extra}'
    (tmp_path / "scene.toml").write_text(scene)
    said = commensal("simulate", tmp_path / "scene.toml", "-o", tmp_path / "drive")
    run = tmp_path / "drive-run"

    commensal(*shlex.split(said.splitlines()[-1])[2:])
    commensal("export", run, "-o", tmp_path / "bearings.csv")
    commensal("tma", run, "--filter", "fix")
    commensal("export", run, "-o", tmp_path / "tma.csv")

    found, truth = table(tmp_path / "bearings.csv"), table(tmp_path / "drive.truth.csv")
    true_deg = np.interp(found["time_s"], truth["time_s"], truth["bearing_deg"])
    errors = turn(found["bearing_deg"] - true_deg)
    # 5 antennas on a ring of 0.34 wavelengths, with 8000 samples at 10 dB, or 160 in a pulse
    bound_deg = np.degrees((10 * (160 if extra else 8000) * 5) ** -0.5 / (2 * np.pi * 0.34))
    assert len(errors) >= 69
    assert np.sqrt(np.mean(errors**2)) < 1.5 * bound_deg
    fix = table(tmp_path / "tma.csv")
    assert np.hypot(fix["east_m"][-1] - 1200, fix["north_m"][-1] - 2500) < 150 * bound_deg


def test_the_simulated_receiver_stands_in_for_a_radio(commensal, tmp_path):
    flags = (
        "--array",
        "ring:0.2",
        "--seconds",
        0.4,
        "--interval",
        0.2,
        "--record",
        tmp_path / "iq",
    )
    commensal("bearings", "--device", "sim", *flags, "-o", tmp_path / "run")

    expected = np.degrees(np.arctan2(1200 - 20 * np.array([0.1, 0.3]), 2500))
    np.testing.assert_allclose(rows_of(tmp_path / "run")["bearing_deg"], expected, atol=0.3)
    assert (tmp_path / "iq.sigmf-data").stat().st_size == 0.4 * 16_000 * 5 * 4


def test_the_demo_finds_its_fox(tmp_path):
    said = bearing_demo(tmp_path)[-1]
    assert int(said.split()[3]) < 30  # 70 bearings of 1° over a baseline as long as the range
