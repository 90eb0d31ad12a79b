"""``run --stations``, on simulated bands and networks."""

import math
import shutil

import numpy as np
import pytest

import commensal as library
from hardware.simulated import Aircraft, Scene, SimulatedReceiver
from hardware.simulated.masts import Mast
from pipeline.radar.carriers import best_centre_hz
from recordings.run_folder import RunFolder
from recordings.stations import Station, direct_paths_of, read_stations, stations_of
from tests.pipeline.radar.judging import assert_tracked, exported, table
from tests.standins.scene import samples_of

BAND = "--stations", 3, "--rate", "1.024M", "--aircraft", 2, "--snr-db", 27, 30, "--seed", 2
MASTS = "Mast 1", "Mast 2", "Mast 3"


@pytest.fixture(scope="module")
def band(commensal, tmp_path_factory):
    """Three stations on separate clocks, with a slip while the strongest is silent."""
    folder = tmp_path_factory.mktemp("band")
    troubles = "--clock-ppm", 3, "--slip", 9.5, 4801
    commensal("simulate", "-o", folder / "fm", *BAND, *troubles, "--seconds", 12)
    commensal("simulate", "-o", folder / "short", *BAND, "--seconds", 2.1)
    with (folder / "fm.stations.csv").open("a") as file:
        file.write("Far,104.0,52.3,5.1,200\n")
    said = commensal(*run_of(folder, "fm", folder / "run"))
    return folder, said


def run_of(folder, name, run, stations="fm.stations.csv"):
    listed = stations if stations == "auto" else folder / stations
    return "run", folder / f"{name}.sigmf-meta", "--stations", listed, "-o", run


def files(run):
    return {str(p.relative_to(run)): p.read_bytes() for p in run.rglob("*") if p.is_file()}


def test_every_station_tracks_its_own_echoes_through_a_shared_slip(commensal, band):
    folder, said = band
    for name, truth in zip(MASTS, ("truth", "truth.2", "truth.3"), strict=True):
        run = folder / "run" / "stations" / name
        assert_tracked(commensal, run, folder / f"fm.{truth}.csv", coverage=0.8)
        scans = library.Run(run).scans()
        assert scans["slip_samples"][9] == pytest.approx(4801, abs=1)
        assert np.nanmedian(scans["clock_ppm"]) == pytest.approx(3, abs=0.05)
    assert "Out of band   Far (104 MHz)" in said


def test_a_station_agrees_with_a_run_by_shift_and_takes_the_stage_commands(
    commensal, band, tmp_path
):
    folder, _ = band
    commensal(*run_of(folder, "short", tmp_path / "all"))
    commensal("run", folder / "short.sigmf-meta", "--shift", "400k", "-o", tmp_path / "one")
    own = RunFolder(tmp_path / "all").station("Mast 3")
    assert (
        own.header("detections").identity
        == RunFolder(tmp_path / "one").header("detections").identity
    )
    shared, alone = (library.Run(run).detections() for run in (own.path, tmp_path / "one"))
    shared, alone = shared[shared["snr_db"] > 18], alone[alone["snr_db"] > 18]
    assert len(shared) == len(alone) == 4
    for name, tolerance in ("range_m", 100), ("doppler_hz", 0.02), ("snr_db", 0.2):
        assert shared[name] == pytest.approx(alone[name], abs=tolerance)

    commensal("track", own.path, "--cpi", 0.5)
    listed = read_stations(folder / "fm.stations.csv")[2]
    assert stations_of(own.header("tracks")) == (listed,)
    assert own.header("tracks").settings["tx"] == list(listed.site)
    assert len(library.Run(own.path).scans()) == 4
    assert table(exported(commensal, own.path, "detections").splitlines()).size >= 8


def test_reruns_leave_nothing_stale_and_refusals_lose_nothing(commensal, refusal, band, tmp_path):
    folder, run = band[0], tmp_path / "run"
    shutil.copytree(folder / "run", run, ignore=shutil.ignore_patterns("*.csv"))
    (run / "stations" / "Mast 1" / "notes.txt").write_text("mine")
    before = files(run)
    (tmp_path / "far.csv").write_text("name,MHz\nFar,104")
    assert "another source" in refusal(*run_of(folder, "short", run))
    assert "another source" in refusal("run", folder / "short.sigmf-meta", "-o", run)
    assert "no listed station" in refusal(*run_of(folder, "fm", run, tmp_path / "far.csv"))
    assert "--shift is for one station" in refusal(*run_of(folder, "fm", run), "--shift", 0)
    assert "stations/Mast 2' or" in refusal("detect", run)
    assert "give --stations to" in refusal("batch", *run_of(folder, "fm", run)[1:])
    assert files(run) == before

    (tmp_path / "two.csv").write_text("name,MHz\nMast 2,98.8\n../Empty,99.0")
    said = commensal(*run_of(folder, "short", run, tmp_path / "two.csv"), "--force", "--keep", "iq")
    assert "Empty, 99 MHz: silent" in said
    assert [each.path.name for each in RunFolder(run).stations()] == ["Empty", "Mast 2"]
    assert not (run / "aircraft.h5").exists()

    commensal("run", folder / "short.sigmf-meta", "-o", run)
    assert [name for name in files(run) if "/" in name] == ["stations/Mast 1/notes.txt"]

    commensal(*run_of(folder, "short", run))
    assert not any((run / name).exists() for name in ("tracks.h5", "tracks.png", "detections.h5"))


def test_other_work_forced_into_the_folder_takes_the_stations_away(commensal, band, tmp_path):
    shutil.copytree(band[0] / "run", tmp_path / "run", ignore=shutil.ignore_patterns("*.csv"))
    (tmp_path / "plots.csv").write_text("time_s,range_m,doppler_hz\n0,5000,20\n1,4940,20")
    plots = tmp_path / "plots.csv", "--frequency", "98M"
    commensal("import", "detections", *plots, "-o", tmp_path / "run", "--force")
    assert list(files(tmp_path / "run")) == ["detections.h5"]


def test_auto_finds_the_stations_and_leaves_a_list_that_it_never_overwrites(
    commensal, band, tmp_path
):
    folder, listed = band[0], tmp_path / "stations.csv"
    commensal(*run_of(folder, "short", tmp_path, "auto"))
    found = tuple(Station(f"{mhz} MHz", mhz * 1e6) for mhz in (98.4, 98.8, 99.2))
    assert read_stations(listed) == found
    assert [each.path.name for each in RunFolder(tmp_path).stations()] == [s.name for s in found]

    listed.write_text(filled := "name,MHz,lat,lon,height\nHill,98.4,52,5,100")
    assert "left as it is" in commensal(*run_of(folder, "short", tmp_path, "auto"))
    assert listed.read_text() == filled


def test_a_receiver_is_tuned_to_the_list_and_run_live(commensal, tmp_path):
    (tmp_path / "s.csv").write_text("name,MHz\nLow,98.0\nHigh,98.55\nLone,104")
    live = "--device", "sim:4", "--rate", "1.024M", "--seconds", 2.2
    said = commensal("run", *live, "--stations", tmp_path / "s.csv", "-o", tmp_path / "run")
    assert "Tuning to 98.275 MHz" in said
    for name in "Low", "High":
        assert (
            library.Run(tmp_path / "run" / "stations" / name).scans()["cancellation_db"] > 25
        ).all()


@pytest.mark.parametrize("seed", range(20))
def test_no_centre_covers_more_stations_than_the_chosen_one(seed):
    rng = np.random.default_rng(seed)
    carriers = rng.choice(np.arange(880, 1080), rng.integers(1, 40), replace=False) * 1e5

    def covered(centre_hz):
        return np.sum(np.abs(carriers - centre_hz) <= 924e3)

    chosen = best_centre_hz([Station(str(f), f) for f in carriers], 2.048e6)
    assert covered(chosen) == max(map(covered, np.arange(87e6, 109e6, 1e4)))


@pytest.mark.parametrize("listed", [True, False])
def test_a_networks_ranges_count_from_its_earliest_mast_even_across_a_slip(tmp_path, listed):
    places_m, delays_s = [(-24e3, 9e3, 300), (10e3, 10e3, 200), (5e3, -28e3, 250)], (0, 0, 61e-6)
    masts = tuple(Mast("", 204.64e6, *each) for each in zip(places_m, delays_s, strict=True))
    flight = Aircraft(name="A", east_m=9e3, north_m=-5e3, up_m=4e3, course_deg=250, snr_db=36)
    tuning = {"rate_hz": 2.048e6, "frequency_hz": 204.64e6}
    scene = Scene(aircraft=(flight,), waveform="dab", masts=masts, slip=(0.3, 700), **tuning)
    (tmp_path / "s.csv").write_text("MHz,lat,lon\n204.64,52,5\n204.64,52,6\n204.64,53,5")
    samples = samples_of(SimulatedReceiver(scene, 0.62))

    stations = tmp_path / "s.csv" if listed else None
    library.run(samples, tmp_path / "run", stations=stations, cpi=0.2, **tuning)

    (network,) = RunFolder(tmp_path / "run").stations() or [RunFolder(tmp_path / "run")]
    header = network.header("detections")
    arrivals_m = np.array([math.hypot(*p) for p in places_m]) + 299_792_458 * np.array(delays_s)
    late_m = arrivals_m - arrivals_m.min()
    paths = [path for path in direct_paths_of(header) if path.level_db > -10]
    assert len(stations_of(header)) == (3 if listed else 1)
    assert [p.range_m for p in paths] == pytest.approx(sorted(late_m), abs=10)
    assert [p.level_db for p in paths] == pytest.approx([0, 3, 0], abs=1)
    found = library.Run(network.path).detections()
    for time_s in 0.1, 0.5:
        at = flight.positions(np.array([time_s]))[0]
        ranges_m = [math.hypot(*at) + math.dist(at, p) - math.hypot(*p) for p in places_m] + late_m
        seen = found[(np.abs(found["time_s"] - time_s) < 0.05) & (found["snr_db"] > 18)]
        assert np.sort(seen["range_m"]) == pytest.approx(np.sort(ranges_m), abs=30)
