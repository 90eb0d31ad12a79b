"""live.json, as a reader in another process finds it."""

import json
import time
from dataclasses import replace

import numpy as np

from recordings.live_state import (
    ChannelState,
    Fault,
    LiveState,
    StationState,
    TrackState,
    read_live_state,
    write_live_state,
)

TRACK = TrackState(track_id=7, range_m=41e3, doppler_hz=-52.5, snr_db=None, bearing_deg=12.0)
CHANNEL = ChannelState(
    role="reference",
    gain_db="auto",
    level_dbfs=-9.5,
    station_dbfs=None,
    clipped=0.0,
    spectrum_db=list(range(-2000, 0)),
)
FULL = LiveState(
    faults=(Fault(code="clipping", seen="Zoë's clips.", subject="channel 0"),),
    channels=(CHANNEL,),
    stations=(StationState(name="<b>", frequency_hz=98.8e6, width_hz=256e3, tracks=(TRACK,)),),
)


def test_a_state_is_rewritten_in_place_and_stays_json(tmp_path):
    path, sizes = tmp_path / "live.json", set()
    for state in (FULL, LiveState(note="short"), FULL):
        write_live_state(tmp_path, state)
        sizes.add((path.stat().st_ino, path.stat().st_size))
        assert read_live_state(tmp_path) == state
        assert json.loads(path.read_text())["state"]["note"] == state.note
    assert len(sizes) == 1


def test_a_write_that_is_half_done_is_never_taken_for_a_state(tmp_path):
    path, contents = tmp_path / "live.json", []
    states = FULL, replace(FULL, written_s=1.0, channels=(replace(CHANNEL, level_dbfs=-8.5),))
    for state in states:
        write_live_state(tmp_path, state)
        contents.append(path.read_bytes())
    for cut in np.random.default_rng(0).integers(1, 1000, 20):
        path.write_bytes(contents[1][:cut] + contents[0][cut:])
        assert read_live_state(tmp_path) in (None, *states)


def test_a_silent_writer_is_a_fault_unless_it_said_why_it_ended():
    old = replace(FULL, written_s=time.time() - 6)
    assert [fault.code for fault in old.faults_now()] == ["stalled"]
    assert replace(old, ended=True).faults_now() == FULL.faults
    assert not replace(old, written_s=time.time() + 3600).is_fresh  # the clock was set back


def test_a_folder_that_cannot_be_written_does_not_end_a_run(tmp_path):
    write_live_state(tmp_path / "gone", FULL)
    assert read_live_state(tmp_path / "gone") is None
