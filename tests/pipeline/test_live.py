"""The live stream's queue, recording and endings, on a receiver that the test controls."""

import itertools
import signal
import threading
import time

import numpy as np
import pytest

from hardware import Radio
from pipeline.live import LiveSource, paced
from pipeline.live.backlog import Backlog
from recordings.iq import SigmfWriter
from recordings.source import Block, StreamInfo
from tests.standins.recorded import gaps, read_capture

RATE = 1000


def block(position):
    """A tenth of a second whose samples hold their own positions."""
    counts = np.arange(position, position + 100, dtype="<f4")
    return Block(position, np.broadcast_to(counts[:, None], (2, 100, 2)))


class Scripted(Radio):
    info = StreamInfo(
        rate_hz=RATE, n_channels=2, sample_type="cf32_le", description="test", identity="test"
    )

    def __init__(self, positions, error=None):
        self.positions, self.error, self.closed = positions, error, False

    def blocks(self, start=0):
        for position in self.positions:
            if self.stopping:
                return
            yield block(position)
        if self.error:
            raise self.error

    def close(self):
        self.closed = True


@pytest.mark.parametrize("seed", range(5))
def test_a_slow_consumer_gets_long_stretches_from_a_bounded_queue(seed):
    rng = np.random.default_rng(seed)
    backlog, accepted, held = Backlog(4000), [], 0
    for position in range(0, 300_000, 100):
        accepted.append(backlog.offer(block(position)))
        held += accepted[-1]
        assert held <= 40
        if held and rng.random() < 0.7:
            held -= backlog.take() is not None

    stretches = [len(list(group)) for _, group in itertools.groupby(accepted)]
    assert len(stretches) > 10
    assert min(stretches[:-1]) >= 29  # three quarters of the queue
    assert np.mean(accepted) == pytest.approx(0.7, abs=0.04)  # the consumer was never idle


def test_the_recording_has_what_the_consumer_missed(tmp_path, caplog):
    radio = Scripted([*range(0, 2000, 100), *range(2500, 9000, 100)])
    recorder = SigmfWriter(tmp_path / "x", radio.info)
    with LiveSource(radio, buffer_s=1, seconds=4.95, recorder=recorder) as live:
        live.start()
        assert live.wait(60)
        assert [b.first_sample for b in live.blocks()] == list(range(0, 1000, 100))

    meta, raw = read_capture(tmp_path / "x")
    np.testing.assert_array_equal(raw[1, :, 0], np.r_[0:2000, 2500:4950])
    assert gaps(meta) == [(2000, 500)]
    tally = live.tally
    assert (tally.lost, tally.gaps, tally.dropped, tally.drops) == (500, 1, 3450, 1)
    assert "500 samples" in caplog.text
    assert "fell behind" in caplog.text
    assert radio.closed


def test_an_error_comes_after_the_last_good_block():
    seen = []
    live = LiveSource(Scripted([0, 100, 200], OSError("unplugged")), buffer_s=1)
    with live, pytest.raises(OSError, match="unplugged"):
        seen.extend(b.first_sample for b in live.blocks())
    assert seen == [0, 100, 200]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_the_blocks_normally(number):
    before, threads = signal.getsignal(number), threading.active_count()
    radio = Scripted(itertools.count(0, 100))
    with paced(radio) as live:
        for received in live.blocks():
            if received.first_sample == 100:
                signal.raise_signal(number)

    assert signal.getsignal(number) is before
    assert threading.active_count() <= threads
    assert radio.closed


def test_pacing_is_never_early_and_keeps_gaps():
    began_s = time.monotonic()
    with paced(Scripted([0, 100, 400])) as live:
        seen = [(b.end_sample, time.monotonic() - began_s) for b in live.blocks()]

    assert [end for end, _ in seen] == [100, 200, 500]
    assert all(at_s >= end / RATE for end, at_s in seen)
