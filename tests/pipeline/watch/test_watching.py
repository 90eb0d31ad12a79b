"""What a live command leaves for other processes, and shows in a terminal."""

import io
import time

import pytest
from rich.console import Console

from pipeline.live import open_live
from pipeline.watch.terminal import describe
from pipeline.watch.watching import watching
from recordings.live_state import Fault, LiveState, StationState, TrackState, read_live_state
from tests.standins.dongles import TIMEOUT_S


def test_the_state_is_there_while_a_stream_runs_and_only_an_error_outlasts_it(tmp_path):
    with open_live({"device": "sim"}, queued=False) as live:
        with watching(live, tmp_path):
            deadline_s = time.monotonic() + TIMEOUT_S
            while not ((state := read_live_state(tmp_path)) and state.channels):
                assert time.monotonic() < deadline_s
                time.sleep(0.01)
        assert (len(state.channels), state.frequency_hz) == (2, 98.8e6)
        assert not list(tmp_path.iterdir())

        with pytest.raises(OSError, match="unplugged"), watching(live, tmp_path):
            raise OSError("it was unplugged")

    [fault] = read_live_state(tmp_path).faults_now()
    assert (fault.code, fault.seen) == ("stopped", "The run has stopped: it was unplugged.")


def test_a_terminal_shows_names_as_text_and_no_more_than_fits():
    tracks = [
        TrackState(track_id=k, range_m=1e3 * k, doppler_hz=-k, snr_db=None, bearing_deg=None)
        for k in range(1, 25)
    ]
    station = StationState(name="[red]A", frequency_hz=98.8e6, width_hz=256e3, tracks=tracks)
    state = LiveState(faults=[Fault(code="x", seen="[/] is dead. " * 9)], stations=[station])
    console = Console(file=io.StringIO(), width=80, soft_wrap=True)

    console.print(describe(state, "http://127.0.0.1:1/", 24))

    lines = console.file.getvalue().splitlines()
    assert len(lines) <= 22 and max(map(len, lines)) <= 80
    assert "Fault" in lines[0] and "http://127.0.0.1:1/" in lines[1] and "[/] is dead" in lines[2]
    assert ["[red]A", "2", "2.0", "-2.0", "-"] in [line.split() for line in lines]
    assert lines[-1].endswith(" more")
