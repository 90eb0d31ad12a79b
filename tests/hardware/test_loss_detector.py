"""Losses found from arrival times alone, on a made-up clock whose truth is known."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest

from hardware import stream_group
from hardware.loss_detector import LossDetector

RATE = 10_000
PIECE = 500


def play(arrivals_s, detector=None):
    """Each piece's position, after feeding pieces that arrive at the given times."""
    detector = detector or LossDetector(RATE, upstream_s=1.5)
    pieces = [p for now in arrivals_s for p in detector.add(bytes(2 * PIECE), now)]
    return np.array([piece.position for piece in pieces + detector.flush()]), detector


def on_time(n, rng, ppm=0.0):
    taken_s = 100 + np.arange(1, n + 1) * PIECE / RATE * (1 + 1e-6 * ppm)
    return taken_s + rng.exponential(0.002, n)


@pytest.mark.parametrize("seed", range(20))
def test_a_loss_is_dated_and_measured(seed):
    rng = np.random.default_rng(seed)
    at, lost_s = rng.integers(5, 200), rng.uniform(0.03, 4)
    arrivals_s = on_time(300, rng)
    arrivals_s[at:] += lost_s

    positions, detector = play(arrivals_s)

    assert detector.lost / RATE == pytest.approx(
        lost_s, abs=0.003
    )  # the least jitter of a few pieces
    (gap,) = np.flatnonzero(np.diff(positions) != PIECE) + 1
    assert at <= gap <= at + 3


@pytest.mark.parametrize("seed", range(20))
def test_delays_that_are_made_up_and_a_poor_crystal_are_no_loss(seed):
    rng = np.random.default_rng(seed)
    arrivals_s = on_time(4000, rng, ppm=rng.uniform(-200, 200))
    for at in range(50, 4000, 97):
        arrivals_s[at] += rng.uniform(0, 1.4)

    positions, _ = play(np.maximum.accumulate(arrivals_s))

    np.testing.assert_array_equal(positions, PIECE * np.arange(4000))


@pytest.mark.parametrize("lost_s", [0.1, 0.7, 5])
def test_an_overflow_is_placed_after_the_buffered_pieces(lost_s):
    arrivals_s = on_time(200, np.random.default_rng(1))
    arrivals_s[60:] += lost_s  # pieces 40 to 59 waited in buffers; the next had nowhere to go
    arrivals_s[40:60] = arrivals_s[59] + lost_s

    positions, detector = play(arrivals_s)

    assert detector.lost / RATE == pytest.approx(lost_s, abs=0.003)
    assert abs(np.flatnonzero(np.diff(positions) != PIECE)[0] + 1 - 60) <= 1


def test_a_slow_link_is_no_loss_but_steady_loss_beyond_the_buffers_is():
    arrivals_s = on_time(2000, np.random.default_rng(2), ppm=100_000)  # 10 s short in all

    assert play(arrivals_s, LossDetector(RATE))[1].lost == 0
    assert 8 < play(arrivals_s)[1].lost / RATE <= 10


def test_losses_too_small_to_place_add_up():
    arrivals_s = on_time(2000, np.random.default_rng(3))
    arrivals_s += 0.01 * (np.arange(2000) // 100)

    _, detector = play(arrivals_s)

    assert detector.lost == 0
    assert detector.creep_s == pytest.approx(0.19, abs=0.003)


class TwoCrystals(stream_group.StreamGroup):
    """Dongles that are fed by hand."""

    def _receive(self, channel):
        raise NotImplementedError

    def _stall_remedy(self):
        return ""


@pytest.mark.parametrize("ppm", [-100, 100])
def test_dongles_on_separate_clocks_stay_within_reach_for_hours(monkeypatch, caplog, ppm):
    piece, hours, rng = 2500, 1.5, np.random.default_rng(0)
    monkeypatch.setattr(stream_group, "_BLOCK_S", piece / RATE)
    group = TwoCrystals([(name, LossDetector(RATE)) for name in ("REF", "SURV")], 1e8, "cu8")
    n = int(hours * 3600 * RATE / piece)
    taken_s = np.outer([1, 1 / (1 + 1e-6 * ppm)], np.arange(1, n + 1) * piece / RATE)
    arrivals_s = taken_s + rng.exponential(0.002, taken_s.shape)
    clock, blocks = SimpleNamespace(), []
    monkeypatch.setattr(stream_group, "time", SimpleNamespace(monotonic=lambda: clock.now_s))
    monkeypatch.setattr(group, "_wait_for", lambda awaited: feed(*next(arrivals)))

    def feed(channel, number):  # each sample holds the number of its piece
        clock.now_s = arrivals_s[channel, number]
        group._feed(channel, np.full(piece, number, "<u2").tobytes())

    arrivals = zip(*np.unravel_index(arrivals_s.argsort(axis=None), taken_s.shape), strict=True)
    for block in itertools.islice(group.blocks(), n - 20):
        first, second = block.raw[:, 0].copy().view("<u2")[:, 0]
        blocks.append(
            (block.first_sample, block.end_sample, taken_s[0, first] - taken_s[1, second])
        )

    starts, ends, apart_s = np.transpose(blocks)
    (gap,) = np.flatnonzero(starts[1:] - ends[:-1])  # 0.4 s at 100 ppm take 67 minutes
    assert ends[gap] / RATE == pytest.approx(4000, rel=0.02)
    assert abs(apart_s[gap]) > 0.39 > abs(apart_s[-1])
    assert ["slower clock" in record.message for record in caplog.records] == [True]


@pytest.mark.parametrize("seed", range(20))
def test_no_sample_is_misplaced_by_overflows_of_unknown_length(seed):
    """After each, a queue of any length comes at once. Some follow before the last is measured."""
    rng = np.random.default_rng(seed)
    detector, placed = LossDetector(RATE, sample_bytes=8), []
    overflows = set(rng.integers(30, 600, 6))
    position, now_s = 0, 0.0
    for number in range(800):
        if number in overflows:
            position += int(RATE * 10 ** rng.uniform(-1.5, 0.5))
            now_s = max(now_s, position / RATE + rng.uniform(0, 1.5))
            placed += detector.note_loss(None)
        data = np.arange(position, position + PIECE, dtype="<i8").tobytes()
        position += PIECE
        now_s = max(now_s + 1e-4, position / RATE + rng.exponential(0.001))
        placed += detector.add(data, now_s)

    errors = [np.frombuffer(data, "<i8")[0] - at for at, data in placed]
    assert np.abs(errors).max() < 0.004 * RATE
    assert len(placed) > 400
