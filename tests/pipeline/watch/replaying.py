"""Play samples through the radar and its live diagnosis, on the samples' own clock."""

import itertools
from dataclasses import replace

import numpy as np

from pipeline.inspection.floor import RemediesOff
from pipeline.radar.carriers import Carrier
from pipeline.radar.chain import Chain
from pipeline.radar.cutter import Cutter
from pipeline.radar.origin import lay_out
from pipeline.radar.window import SampleWindow
from pipeline.settings.config import Config
from pipeline.settings.stages import RUN_SETTINGS
from pipeline.watch.diagnosis import LiveDiagnosis
from pipeline.watch.flow import Flow
from recordings.radar_facts import Origin
from recordings.source import Block
from recordings.track_tables import TRACK

PERIOD_S = 0.5
_PROCESSING_S = 0.3


def flow_at(source, now_s, **fields):
    stop = round(now_s * source.info.rate_hz)
    start = max(stop - round(PERIOD_S * source.info.rate_hz), 0)
    blocks = [Block(start, source.raw[:, start:stop])]
    return Flow(now_s=now_s, info=source.info, blocks=blocks, **fields)


def radar_states(source, **settings):
    """The state at each look, by its time."""
    config = Config.parse({"max_range_km": 60, "skip_invalid": True} | settings, RUN_SETTINGS)
    layout = lay_out(SampleWindow(source), config, Origin())
    cut, late_s = (
        Cutter(layout, SampleWindow(source)).intervals(),
        layout.facts.cpi_s / 2 + _PROCESSING_S,
    )
    scans = (each.as_scan() for each in Chain(layout, config).transform(cut, ["detections"]))
    due = [(scan.time_s + late_s, scan) for scan in scans]
    diagnosis, states = LiveDiagnosis(), {}
    diagnosis.follow_radar([Carrier("", layout, 0)], RemediesOff.of(settings))
    now_s = 0.0
    while (now_s := now_s + diagnosis.period_s) < source.raw.shape[1] / source.info.rate_hz:
        while due and due[0][0] <= now_s:
            at_s, scan = due.pop(0)
            diagnosis.add_scan(0, scan, np.empty(0, TRACK), at_s)
        states[now_s] = diagnosis.look(flow_at(source, now_s))
    return states


def episodes(states):
    """Each fault's code and subject, the first time it showed, and the first time it did not."""
    found, times = [], [*states, np.inf]
    for key in dict.fromkeys(f.key for state in states.values() for f in state.faults):
        shown = [any(f.key == key for f in state.faults) for state in states.values()]
        for is_shown, run in itertools.groupby(range(len(shown)), shown.__getitem__):
            looks = list(run)
            found += [(*key, times[looks[0]], times[looks[-1] + 1])] * is_shown
    return found


def during(take, damage, start_s, stop_s):
    """A take that has the damage for some of its time."""
    span = slice(round(start_s * take.rate_hz), round(stop_s * take.rate_hz))
    damaged, x = damage(replace(take, x=take.x[:, span])), take.x.copy()
    x[:, span] = damaged.x
    return replace(damaged, x=x)
