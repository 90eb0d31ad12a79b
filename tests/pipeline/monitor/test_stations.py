"""Three stations and their fusion, through runs of three seconds."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from hardware.simulated import Aircraft, SimulatedReceiver
from hardware.simulated.receiver import stations_source
from pipeline.monitor.archive import Archive
from pipeline.monitor.checking import checked
from pipeline.monitor.clock import HostTime, StreamClock
from pipeline.monitor.journal import Journal
from pipeline.monitor.radar import radar_outcomes
from pipeline.settings.config import Config
from pipeline.settings.monitor import MONITOR_SETTINGS, MonitorSettings
from recordings.site import SiteFolder
from tests.standins.monitors import exported
from tracking.geodesy import LocalFrame

FLIGHT = Aircraft(name="one", east_m=12e3, north_m=9e3, course_deg=60, snr_db=33)


def test_an_aircraft_keeps_its_id_and_its_place_from_run_to_run(tmp_path):
    scene = stations_source(3, None, None, None).scene
    masts = [replace(m, frequency_hz=98.5e6 + 300e3 * k) for k, m in enumerate(scene.masts)]
    scene = replace(scene, aircraft=(FLIGHT,), masts=tuple(masts), rate_hz=1.024e6, pauses=False)
    frame, listed = LocalFrame(*scene.site), tmp_path / "stations.csv"
    rows = [(m.name, m.frequency_hz, *frame.from_enu(np.array(m.position_m))) for m in masts]
    lines = ["name,frequency_hz,lat_deg,lon_deg,height_m", *(",".join(map(str, r)) for r in rows)]
    listed.write_text("\n".join(lines))
    flags = {"device": "sim", "stations": listed, "rotate": 3, "cpi": 0.5}
    config = checked(Config.parse(flags, MONITOR_SETTINGS))
    site, journal, clock = (
        SiteFolder(tmp_path / "site"),
        Journal(),
        StreamClock(0, 0, HostTime(0, 0)),
    )
    archive = Archive(site, config[MonitorSettings])

    for outcome in radar_outcomes(SimulatedReceiver(scene, 13), config, journal):
        archive.add(journal.seal(outcome.start_s, clock))
    archive.close()

    found = defaultdict(list)
    for row in exported(site.path, "aircraft"):
        found[row["aircraft_id"]].append([float(row[k]) for k in ("time_s", "east_m", "north_m")])
    (path,) = map(np.array, found.values())
    assert len(set(path[:, 0] // 3)) >= 2 and len(site.runs()[-1].folder.stations()) == 3
    np.testing.assert_allclose(np.diff(path[:, 0]), 0.5, atol=0.01)
    np.testing.assert_allclose(
        path[:, 1:], FLIGHT.positions(path[:, 0])[:, :2], atol=1200
    )  # a cell
