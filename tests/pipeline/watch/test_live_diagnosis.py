"""Faults that begin and end in the middle of a stream, judged on the stream's own clock."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.signal

from dsp.direction.isolation import isolate
from pipeline.inspection.floor import RemediesOff
from pipeline.live.stream import SampleCounts
from pipeline.radar.carriers import Carrier
from pipeline.radar.layout import plan_layout
from pipeline.radar.window import SampleWindow
from pipeline.settings.radar import ReplaySettings
from pipeline.watch.diagnosis import LiveDiagnosis
from pipeline.watch.flow import Flow
from pipeline.watch.symptoms import FaultKeeper, Symptoms
from recordings.findings import Finding
from recordings.radar_facts import Origin
from tests.pipeline.inspection.faults import FAULTS, Take, simulated
from tests.pipeline.watch.replaying import PERIOD_S, during, episodes, flow_at, radar_states

TIMES_S = np.arange(PERIOD_S, 40, PERIOD_S).tolist()


@pytest.fixture(scope="module")
def fm():
    """It has a quiet second and a silent one."""
    return simulated(14)


def check_one_episode(states, key, start_s, stop_s):
    [(code, subject, shown_s, cleared_s)] = episodes(states)
    assert (code, subject) == key
    assert start_s < shown_s <= start_s + 7  # which leaves 3 s of the 10 to a slow computer
    assert stop_s < cleared_s <= stop_s + 7


@pytest.mark.parametrize(
    ("name", "subject"),
    [
        ("zeros", "channel 1"),
        ("no antenna", "channel 1"),
        ("no reference antenna", "channel 0"),
        ("reference clips", "channel 0"),
        ("no station", ""),
        ("another station", ""),
        ("swapped", ""),
    ],
)
def test_a_fault_is_named_once_while_it_lasts(fm, name, subject):
    damage, code, _ = FAULTS[name]
    states = radar_states(during(fm, damage, 1.2, 7.7).source())
    check_one_episode(states, (code, subject), 1.2, 7.7)


def test_an_unplugged_antenna_is_not_taken_for_too_little_gain(fm):
    take = replace(fm, x=fm.x[:, : 8 * round(fm.rate_hz)])
    states = radar_states(take.put(1, take.noise(0.008)[1]).source())
    assert [each[:2] for each in episodes(states)] == [("dead_channel", "channel 1")]


@pytest.mark.parametrize("scene", [{}, {"direct_db": 3}, {"reference_multipath_db": -10}])
def test_a_sound_receiver_has_none_even_through_a_long_silence(monkeypatch, scene):
    monkeypatch.setattr("hardware.simulated.waveforms._loudness", lambda beat: not 16 <= beat < 40)
    assert not episodes(radar_states(simulated(12, **scene).source()))


def test_a_dead_antenna_is_named_while_no_interval_is_finished(fm):
    source, diagnosis = fm.put(0, fm.noise()[0]).source(), LiveDiagnosis()
    layout = plan_layout(SampleWindow(source), ReplaySettings(), Origin())
    diagnosis.follow_radar([Carrier("", layout, 0)], RemediesOff())

    states = [diagnosis.look(flow_at(source, s, queued_s=s)) for s in TIMES_S[:15]]

    assert ("dead_channel", "channel 0") in [fault.key for fault in states[-1].faults]


def test_a_station_in_a_wide_band_is_judged_and_metered_alone(fm):
    x = scipy.signal.resample_poly(fm.x[0, : 7 * round(fm.rate_hz)], 3, 1)
    wide = replace(fm, x=np.stack([x, x]), rate_hz=3 * fm.rate_hz)
    station, neighbour = x * wide.turn(200e3), np.roll(x, 9999) * wide.turn(-200e3)
    wide = replace(wide, x=0.5 * np.stack([station + neighbour, neighbour]) + wide.noise(0.01))

    last = [*radar_states(wide.source(), shift=200e3).values()][-1]

    assert [fault.key for fault in last.faults] == [("dead_channel", "channel 1")]
    assert last.channels[1].station_dbfs < last.channels[1].level_dbfs - 10


def test_the_meters_read_a_tone_at_its_level_and_frequency():
    tone = 0.1 * np.exp(2j * np.pi * 0.25 * np.arange(256_000))
    source = Take(np.stack([tone, 0 * tone]), 256e3, 98.8e6, "ci16_le").source()

    heard, silent = LiveDiagnosis().look(flow_at(source, 0.5, gains_db=[20, None])).channels

    assert (heard.level_dbfs, heard.gain_db, np.argmax(heard.spectrum_db)) == (-20, 20, 192)
    assert (silent.level_dbfs, silent.gain_db) == (None, "auto")


@pytest.mark.parametrize(
    ("code", "trouble"),
    [
        ("no_samples", lambda s: {"silent_s": s * (s < 15)}),
        ("behind", lambda s: {"queued_s": max(min(s, 15 - 10 * (s - 15)), 0)}),
        ("behind", lambda s: {"counts": SampleCounts(dropped=int(1e5 * min(s, 15)))}),
        ("gaps", lambda s: {"counts": SampleCounts(int(s * 1e5), int(s), int(min(s, 15)))}),
    ],
)
def test_trouble_with_the_flow_needs_no_interval(fm, code, trouble):
    info, diagnosis = fm.source().info, LiveDiagnosis()
    flows = (Flow(now_s=s, info=info, blocks=[], **trouble(max(s - 5, 0))) for s in TIMES_S)
    check_one_episode({flow.now_s: diagnosis.look(flow) for flow in flows}, (code, ""), 5, 19.9)


def test_one_gap_a_slow_start_and_a_normal_end_are_no_faults(fm):
    info, diagnosis = fm.source().info, LiveDiagnosis()
    for now_s in TIMES_S:
        flow = Flow(
            now_s=now_s,
            info=info,
            blocks=[],
            counts=SampleCounts(received=1, lost=now_s > 20, gaps=now_s > 20),
            queued_s=max(min(now_s, 8 - now_s / 2), 0),
            silent_s=max(now_s - 30, 0),
            ending=now_s > 30,
        )
        assert not diagnosis.look(flow).faults


@pytest.mark.parametrize("pulsed", [False, True])
def test_an_array_names_the_antenna_that_misses_an_emitter(pulsed):
    rate_hz, rng = 32_000, np.random.default_rng(1)
    t = np.arange(24 * rate_hz) / rate_hz
    on_air = (t < 20) & (t % 1 < (0.03 if pulsed else 1))
    x = np.outer(np.exp(1j * np.arange(4)), 0.3 * on_air * np.exp(2j * np.pi * 3e3 * t))
    x[2, (t > 4) & (t < 12)] = 0
    x += 0.01 * rng.normal(size=(*x.shape, 2)).view(complex)[..., 0]
    source, diagnosis, states = Take(x, rate_hz, 433e6, "cu8").source(), LiveDiagnosis(), {}
    diagnosis.follow_array(source.info)
    for now_s in TIMES_S[:47]:
        second = x[:, round((now_s - 1) * rate_hz) : round(now_s * rate_hz)].astype("c8")
        if now_s % 1 == 0 and (signal := isolate(second, rate_hz, None)):
            diagnosis.add_bearing({"bearing_deg": 0, "sigma_deg": 1, "snr_db": 9}, signal, now_s)
        states[now_s] = diagnosis.look(flow_at(source, now_s))

    check_one_episode(states, ("dead_channel", "channel 2"), 4, 12)


@pytest.mark.parametrize("seed", range(5))
def test_a_symptom_that_flickers_is_one_fault_or_none(seed):
    rng = np.random.default_rng(seed)

    def n_starts(share):
        keeper, shown = FaultKeeper(), []
        for is_present in rng.random(200) < share:
            symptoms = Symptoms()
            symptoms.add(Finding("clipping", "", "") if is_present else None, 0)
            shown.append(len(keeper.update(symptoms, PERIOD_S)))
        return np.count_nonzero(np.diff(shown) > 0)

    assert (n_starts(0.05), n_starts(0.8)) == (0, 1)
