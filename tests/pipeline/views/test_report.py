"""What goes into reports and animations, without a browser."""

import zlib

import numpy as np
import pytest
from PIL import Image
from pyproj import Geod

from pipeline.views import maps, radar, tracks
from pipeline.views.model import describe_run, radar_of
from pipeline.views.reading import StageFiles
from tests.pipeline.views.runs import SHAPE, add_score, bearing_run, radar_run


@pytest.fixture(scope="module")
def long_run(tmp_path_factory):
    folder = radar_run(tmp_path_factory.mktemp("long"), 1000, skipped=[301])
    add_score(folder)
    return folder


def _described(folder, **options):
    with StageFiles(folder) as stages:
        return radar_of(stages, **options)


@pytest.mark.parametrize("budget", [5_000, 100_000, 10_000_000])
def test_maps_fit_their_budget_and_lose_no_echo(long_run, budget):
    with long_run.open("display") as display:
        pool, frames, whole = maps.packed_run(display, budget, 1)
        levels = display.read("levels").astype(int)

    def unpacked(frame):
        return np.frombuffer(zlib.decompress(frame), np.uint8).reshape(SHAPE)

    assert sum(map(len, frames)) <= budget
    assert (pool == 1) == (budget > levels.size)
    assert len(frames) == -(-1000 // pool)
    np.testing.assert_array_equal(unpacked(whole), levels.max(axis=0))
    for i, frame in enumerate(frames):
        exact = levels[i * pool : (i + 1) * pool].max(axis=0)
        seen = exact > np.quantile(exact, 0.9) + 1
        assert np.abs(unpacked(frame) - exact)[seen].max(initial=0) <= 2  # half of 1 dB


def test_rounding_does_not_wrap_the_strongest_cells():
    levels = np.arange(256, dtype=np.uint8)
    rounded = np.frombuffer(zlib.decompress(maps.deflated(levels, 1.0)), np.uint8)
    assert np.abs(rounded - levels.astype(int)).max() <= 3


def test_pooled_health_keeps_the_worst_interval(long_run):
    frames = _described(long_run, pool=30).frames
    assert frames["cancellation_db"].tolist() == [10] + [40] * 33
    assert np.flatnonzero(frames["worst_status"]).tolist() == [10]
    assert not frames["best_status"].any()
    assert (frames["first_s"][-1], frames["last_s"][-1]) == (990.5, 999.5)


def test_thinned_tracks_keep_their_ends_and_their_counts(long_run, monkeypatch):
    monkeypatch.setattr(tracks, "_MAX_TRACK_ROWS", 100)
    monkeypatch.setattr(radar, "_MAX_DETECTIONS", 100)
    part = _described(long_run)
    times = part.tracks.rows["time_s"]

    assert len(times) < 200
    assert len(part.detections.rows["time_s"]) < 150
    assert (part.tracks.count, part.detections.count) == (20, 999)
    for n, item in enumerate(part.tracks.items):
        own = times[slice(*item.span)]
        assert (own[0], own[-1], item.intervals) == (50 * n + 0.5, 50 * n + 49.5, 50)


def test_a_window_holds_only_the_latest(long_run):
    part = _described(long_run, window_s=60)
    assert (part.start, part.stop) == (939, 1000)
    assert part.detections.rows["time_s"].tolist() == [i + 0.5 for i in range(939, 1000)]
    assert [(t.id, t.intervals) for t in part.tracks.items] == [(19, 11), (20, 50)]


def test_a_fix_gets_its_latitude_and_unsettled_estimates_do_not_set_the_scale(tmp_path):
    with StageFiles(bearing_run(tmp_path)) as stages:
        (target,) = describe_run(stages).bearing.targets
    lon, lat, _ = Geod(ellps="WGS84").fwd(0, 51, np.degrees(np.arctan2(1, 4)), np.hypot(1e3, 4e3))
    assert target.lat_lon_deg == pytest.approx([lat, lon], abs=1e-8)
    assert target.states["settled"].tolist() == [True, False, False] + [True] * 27


def _track_centre(picture):
    """The mean column of the pixels in the first track's orange."""
    pixels = np.asarray(picture.convert("RGB"), int)
    return np.nonzero(np.abs(pixels - (0xFF, 0xA9, 0x4D)).max(axis=2) < 40)[1].mean()


@pytest.mark.parametrize("name", ["run.gif", "RUN.WEBP"])
def test_an_animation_follows_the_track(tmp_path, commensal, name):
    radar_run(tmp_path, 40)
    commensal("report", tmp_path, "-o", tmp_path / name, "--frames", 4, "--fps", 5)
    with Image.open(tmp_path / name) as animation:
        assert (animation.format, animation.n_frames) == (name[4:].upper(), 4)
        centres = [animation.seek(i) or _track_centre(animation) for i in range(4)]
        assert animation.info["duration"] == 200
    # The trail grows by 10 km a frame, so its centre moves 5 km, of 60 km in 632 pixels.
    np.testing.assert_allclose(np.diff(centres), 632 * 5 / 60, rtol=0.15)


@pytest.mark.parametrize("tma", [True, False])
def test_bearings_animate_as_a_plan(tmp_path, commensal, tma):
    bearing_run(tmp_path, tma=tma, names=("$\\fox{$",))
    commensal("report", tmp_path, "-o", tmp_path / "hunt.gif", "--frames", 3)
    with Image.open(tmp_path / "hunt.gif") as animation:
        assert animation.n_frames == 3  # Pillow merges frames that are the same


def test_the_command_lists_the_faults_of_the_recording(tmp_path, commensal):
    recording, run = tmp_path / "loud.cs8", tmp_path / "run"
    samples = np.random.default_rng(0).normal(0, 200, (256_000, 1, 2)).repeat(2, axis=1)
    samples.clip(-128, 127).astype("i1").tofile(recording)
    commensal("replay", recording, "--rate", "64k", "--frequency", "100M", "-o", run)

    def lists_clipping(*flags):
        commensal("report", run, *flags)
        return '"code":"clipping"' in (run / "report.html").read_text("utf-8")

    assert lists_clipping()
    assert not lists_clipping("--no-faults")
    recording.unlink()
    assert not lists_clipping()


def test_bad_requests_get_one_line_and_spoil_nothing(tmp_path, refusal, commensal):
    assert "does not exist" in refusal("report", tmp_path / "none")
    assert "holds no results" in refusal("report", tmp_path)
    radar_run(tmp_path, 0)
    assert ".html" in refusal("report", tmp_path, "-o", tmp_path / "tracks.h5")
    assert "does not exist" in refusal("report", tmp_path, "-o", tmp_path / "no" / "a.html")
    (tmp_path / "old.gif").write_text("kept")
    assert "to animate yet" in refusal("report", tmp_path, "-o", tmp_path / "old.gif")
    assert (tmp_path / "old.gif").read_text() == "kept"
    assert str(tmp_path / "report.html") in commensal("report", tmp_path)
    assert not list(tmp_path.glob("*.partial"))
