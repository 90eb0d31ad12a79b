"""Read results back through the export command, and compare them with a simulated truth."""

import numpy as np


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8", ndmin=1)


def exported(commensal, run, what="tracks"):
    """A result's CSV text."""
    path = run.parent / f"{run.name}-{what}.csv"
    commensal("export", run, "--what", what, "-o", path)
    return path.read_text()


def assert_tracked(commensal, run, truth_path, *, coverage=0.9, range_rms_m=150):
    """One track on each aircraft, for most of the time, and no other track."""
    tracks, truth = table(exported(commensal, run).splitlines()), table(truth_path)
    owners, misses_m, held_s = [], [], 0.0
    for number in np.unique(tracks["track_id"]):
        rows, fits = tracks[tracks["track_id"] == number], {}
        for name in np.unique(truth["target"]):
            real = truth[truth["target"] == name]
            range_m, doppler_hz = (
                rows[key] - np.interp(rows["time_s"], real["time_s"], real[key])
                for key in ("range_m", "doppler_hz")
            )
            if np.mean((np.abs(range_m) < 2000) & (np.abs(doppler_hz) < 3)) > 0.9:
                fits[name] = range_m
        assert len(fits) == 1, f"track {number} follows {len(fits)} aircraft"
        owners += fits
        misses_m += [*fits[owners[-1]]]
        held_s += np.ptp(rows["time_s"]) + np.median(np.diff(rows["time_s"]))
    assert sorted(owners) == sorted(set(truth["target"]))
    assert held_s / len(owners) >= coverage * truth["time_s"].max()
    assert np.sqrt(np.mean(np.square(misses_m))) < range_rms_m
