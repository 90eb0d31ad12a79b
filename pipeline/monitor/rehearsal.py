"""Compile every kernel that a live stream may come to need, before the receiver opens.

A remedy's kernels are compiled when it is first called for, which may be days into a run and would
stall it for many seconds. So simulated scenes with every trouble go through the monitor's own
path, once for each version of the code and choice of methods.
"""

import logging
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from dsp.reference.dab.mode import BAND_III_CHANNELS_HZ, RATE_HZ
from hardware.simulated.emitter import drive_by_source
from hardware.simulated.masts import masts_around
from hardware.simulated.receiver import SimulatedReceiver, default_source
from hardware.simulated.scene import Scene, on_rooftop, random_aircraft
from pipeline.hunt.fixes import LiveFixes
from pipeline.monitor.bearings import bearing_outcomes
from pipeline.monitor.journal import Journal
from pipeline.monitor.radar import radar_outcomes
from pipeline.settings.config import Config
from pipeline.settings.fusion import FusionSettings
from pipeline.settings.monitor import MONITOR_SETTINGS, RECORDING_SETTINGS, MonitorSettings
from pipeline.settings.radar import (
    StationSettings,
)
from pipeline.sources.antennas import element_positions
from pipeline.tracks.stage import track_scans
from pipeline.watch.diagnosis import LiveDiagnosis
from pipeline.watch.flow import Flow
from recordings.bearing_tables import BearingMeta, blank_bearings
from recordings.radar_tables import DETECTION, SCAN, Scan, blank_rows
from recordings.stage_file import Header
from tracking.fusion.fuser import Fuser
from tracking.fusion.scenarios import FeedModel, Traffic, fm_site, simulate_scans

_SITE = (52.0, 5.5, 30.0)
_MASTS = ((290.0, 26e3), (50.0, 35e3), (170.0, 40e3))  # bearing [deg] and distance [m]
_TRAFFIC_S = 90


def rehearse(methods: dict[str, object]) -> None:
    """Use whatever some settings, by key, may need. A scene that they do not suit is left out."""
    config = Config.parse(methods | {"threads": 1}, MONITOR_SETTINGS + RECORDING_SETTINGS)
    logging.disable(logging.WARNING)  # the scenes' troubles are not the user's
    try:
        if config[MonitorSettings].bearings:
            _rehearse_bearings(config)
        else:
            _rehearse_radar(config)
    finally:
        logging.disable(logging.NOTSET)


def _with(config: Config, **values: object) -> Config:
    return Config.parse(config.stated_values() | values, map(type, config.groups))


def _rehearse_bearings(config: Config) -> None:
    for layout in ("ring:0.2", "line:0.3"):
        with suppress(ValueError):
            source = drive_by_source(element_positions(layout, 5), 2.0, None, None)
            deque(bearing_outcomes(source, _with(config, array=layout), Journal()), 0)
            diagnosis = LiveDiagnosis()
            diagnosis.follow_array(source.info)
            diagnosis.look(Flow(now_s=0.0, info=source.info, blocks=list(source.blocks())[:2]))
    fixes, rows = LiveFixes(), blank_bearings(_TRAFFIC_S)
    rows["time_s"], rows["sigma_deg"] = np.arange(len(rows)), 3.0
    rows["observer_east_m"], rows["observer_north_m"] = 15.0 * rows["time_s"], 0.0
    rows["bearing_deg"] = np.degrees(np.arctan2(700 - rows["observer_east_m"], 900)) % 360
    fixes.add(rows, BearingMeta())
    fixes.solve()


def _rehearse_radar(config: Config) -> None:
    journal = Journal()
    for scene, seconds, flags in _scenes(fusing=bool(config[StationSettings].stations)):
        with suppress(ValueError):
            source = SimulatedReceiver(scene, seconds)
            deque(radar_outcomes(source, _with(config, **{"stations": None} | flags), journal), 0)
    traffic = Traffic(np.random.default_rng(0), _SITE, 8, _TRAFFIC_S)
    for header in [each.header for each in journal.outputs if each.header.stage == "tracks"][:1]:
        _rehearse_tracks(header, traffic)
    if config[StationSettings].stations:
        _rehearse_fusion(config[FusionSettings], traffic)


def _scenes(*, fusing: bool) -> Iterator[tuple[Scene, float, dict[str, object]]]:
    """Each scene, its length [s], and the flags that it needs."""
    fm = replace(default_source(0).scene, pauses=False, direct_db=40.0, bits=16)
    strong = (replace(fm.aircraft[2], snr_db=55.0), *fm.aircraft[3:])
    yield on_rooftop(replace(fm, aircraft=strong, reference_db=35.0)), 3.3, {}
    yield replace(fm, impulses_db=12.0, turbines=3, clutter_range_m=240e3), 1.3, {}
    yield replace(fm, co_channel_db=15.0, slip=(1.2, 500.0)), 3.3, {}
    array = replace(fm, elements=3, co_channel_db=20.0, aircraft=strong, hum_dbc=-40.0)
    yield array, 1.3, {"array": f"ring:{array.ring_radius_m}"}
    wide = replace(fm, rate_hz=512e3, masts=masts_around([98.68e6, 98.93e6], 0), clock_ppm=1.0)
    yield wide, 2.3, {"stations": "auto"} if fusing else {}
    near = replace(fm, aircraft=random_aircraft(2, 0, (35.0, 55.0), 30e3), rate_hz=RATE_HZ)
    dab = replace(near, waveform="dab", frequency_hz=BAND_III_CHANNELS_HZ[-1], reference_db=20.0)
    yield replace(dab, reference_multipath_db=-10.0, rate_hz=2.4e6), 0.7, {"cpi": 0.3}
    yield replace(near, waveform="ofdm", frequency_hz=600e6), 0.3, {"cpi": 0.2}


def _rehearse_tracks(header: Header, traffic: Traffic) -> None:
    """Strong and weak echoes, and false ones that persist at one range."""
    rng, model = np.random.default_rng(1), FeedModel(feed=fm_site(_SITE, _MASTS)[0])
    scans = []
    for _, time_s, found in model.scans(rng, traffic, 0):
        row, rows = blank_rows(SCAN, 1), blank_rows(DETECTION, len(found))
        for name in found.dtype.names or ():
            rows[name] = found[name]
        row["time_s"], rows["snr_db"] = time_s, rng.uniform(9, 14, len(rows))
        rows["range_m"][-3:] = 20e3
        scans.append(Scan(row, np.concatenate([rows[:3], rows[-3:]]), rows[3:-3]))
    deque(track_scans(header, scans, live=True), 0)


def _rehearse_fusion(settings: FusionSettings, traffic: Traffic) -> None:
    for masts, sigma_bearing_deg in ((_MASTS, np.nan), (_MASTS[:2], np.nan), (_MASTS[:1], 2.0)):
        feeds = fm_site(_SITE, masts)
        fuser = Fuser(feeds, live=True, doppler_only=settings.doppler_only)
        models = [
            FeedModel(feed=feed, false_per_scan=2.0, sigma_bearing_deg=sigma_bearing_deg)
            for feed in feeds
        ]
        for scan in simulate_scans(np.random.default_rng(2), traffic, models):
            fuser.update(*scan)
        fuser.finish()
