"""Recordings of about one interval, which cannot afford to lose it."""

import numpy as np
import pytest

import dsp
import pipeline
from tests.dsp.test_arrays_api import RATE, C, scene

TUNED = "--rate", "200k", "--frequency", "98.8M"


def pair(folder, n, at, lost, offset=0):
    reference, surveillance = scene(1, n=n + 20_000)
    heard = np.arange(n) + offset + lost * (np.arange(n) >= at)
    paths = folder / "ref.cf32", folder / "surv.cf32"
    for path, samples in zip(paths, (reference[:n], surveillance[heard]), strict=True):
        samples.astype("c8").tofile(path)
    return paths


@pytest.mark.parametrize(
    ("n", "at", "lost", "offset", "cpi_s"),
    [
        (199_966, 0, 0, 0, 1.0),
        (200_000, 0, 0, 9000, 0.955),
        (199_966, 30_000, 183, 0, 0.82),
        (300_000, 50_000, 40, 500, 1.0),
    ],
)
def test_what_keeps_step_is_used(commensal, tmp_path, n, at, lost, offset, cpi_s):
    said = commensal("run", *pair(tmp_path, n, at, lost, offset), "-o", tmp_path / "run", *TUNED)
    run = pipeline.Run(tmp_path / "run")
    (row,), best = run.scans(), run.detections()[0]
    assert best["range_m"] == pytest.approx(40 * C / RATE, abs=150)
    assert best["doppler_hz"] == pytest.approx(75, abs=0.2)
    assert row["offset_samples"] == pytest.approx(offset + lost, abs=0.1)
    assert row["slip_samples"] == pytest.approx(lost, abs=0.1)
    assert float(said.split("1 of ")[1].split()[0]) == pytest.approx(cpi_s, abs=0.02)
    assert not lost or f"slip of +{lost}.0 samples near 0." in said


def test_later_stages_keep_the_moved_interval(commensal, tmp_path):
    commensal("run", *pair(tmp_path, 199_966, 30_000, 183), "-o", tmp_path / "run", *TUNED)
    before = pipeline.Run(tmp_path / "run").detections()
    commensal("centroid", tmp_path / "run")
    assert pipeline.Run(tmp_path / "run").detections().tobytes() == before.tobytes()


def test_a_slip_in_the_middle_leaves_too_little(refusal, tmp_path):
    paths = pair(tmp_path, 199_966, 100_000, 183)
    assert "lower --cpi" in refusal("run", *paths, "-o", tmp_path / "run", *TUNED)


def test_detect_on_arrays_gives_the_detections_of_run(commensal, tmp_path):
    paths = pair(tmp_path, 199_966, 30_000, 183)
    commensal("run", *paths, "-o", tmp_path / "run", *TUNED)
    rows = dsp.detect(*(np.fromfile(path, "c8") for path in paths), RATE, 98.8e6)
    stored = pipeline.Run(tmp_path / "run").detections()
    assert rows.dtype == stored.dtype
    np.testing.assert_allclose(rows.tolist(), stored.tolist(), rtol=0.01)


# The slips are from a plain cross-correlation of each pair's first and last 20 000 samples.
@pytest.mark.parametrize(
    ("name", "frequency_hz", "slip", "least_db"),
    [("fm-a", 88.8e6, 183, 19), ("fm-b", 88.8e6, 315, 15), ("uhf", 524e6, 1072, 9)],
)
def test_real_dongles(commensal, outside_data, tmp_path, name, frequency_hz, slip, least_db):
    paths = [outside_data / "data/two-dongles" / f"{name}.ch{c}.cf32" for c in (0, 1)]
    commensal("run", *paths, "-o", tmp_path, "--rate", "200k", "--frequency", frequency_hz)
    (row,) = pipeline.Run(tmp_path).scans()
    assert row["slip_samples"] == pytest.approx(slip, abs=1)
    assert row["cancellation_db"] > least_db  # within 1 dB of plain least squares
    dsp.detect(*(np.fromfile(path, "c8") for path in paths), RATE, frequency_hz)
