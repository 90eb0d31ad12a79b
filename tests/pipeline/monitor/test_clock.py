"""A stream's times against a host whose true time is known."""

import numpy as np
import pytest

from pipeline.monitor.clock import HostTime, StreamClock

BOOT_S, START_S = 1.7e9, 5000.0  # the stream begins this long after the host


def host(true_s, wrong_s=0.0):
    return HostTime(BOOT_S + START_S + true_s + wrong_s, START_S + true_s)


@pytest.mark.parametrize("ppm", [-150, 0, 7, 100])
def test_a_month_on_a_wrong_crystal_stays_on_utc(ppm):
    """Left alone, 100 ppm is over four minutes. Blocks come late, and now and then very late."""
    rng, clock = np.random.default_rng(1), StreamClock(BOOT_S + START_S, 0.0, host(0))
    stream_s = np.arange(1.0, 30 * 86400, 20)
    true_s = stream_s / (1 + ppm * 1e-6)
    late_s = rng.uniform(0, 0.1, len(true_s)) + 3 * (rng.random(len(true_s)) < 0.01)
    given_s = []
    for time_s, arrival_s in zip(stream_s.tolist(), (true_s + late_s).tolist(), strict=True):
        assert clock.advance(time_s, time_s, host(arrival_s)) == 0
        given_s.append(clock.corrected(time_s))

    assert np.abs(given_s - true_s).max() < 0.25
    np.testing.assert_allclose(np.diff(given_s), 20, rtol=501e-6)


def test_a_late_row_gets_the_time_that_its_interval_had():
    clock, first = StreamClock(BOOT_S + START_S, 0.0, host(0)), []
    for time_s in range(1, 3000):
        clock.advance(time_s, time_s, host(time_s * (1 + 200e-6)))
        first.append(clock.corrected(time_s))

    assert first[-1] > 2999.3
    np.testing.assert_array_equal(clock.corrected(np.arange(2400.0, 3000)), first[2399:])


def test_samples_that_outrun_the_host_keep_their_own_times():
    clock = StreamClock(BOOT_S + START_S, 0.0, host(0))
    for time_s in range(1, 5000):
        clock.advance(time_s, time_s, host(time_s / 40))

    assert clock.corrected(4999.0) == 4999.0


@pytest.mark.parametrize("wrong_s", [-1.7e9, -86400.0, 3600.0])
def test_the_origin_follows_the_host_when_that_learns_the_date(wrong_s):
    clock = StreamClock(BOOT_S + START_S + wrong_s, 0.0, host(0, wrong_s))
    assert clock.advance(10, 10, host(10, wrong_s)) == 0

    assert clock.advance(11, 11, host(11)) == pytest.approx(-wrong_s)
    assert clock.advance(12, 12, host(12)) == 0
    assert clock.origin_s == pytest.approx(BOOT_S + START_S, abs=1e-3)


def test_a_receiver_that_knew_the_date_is_not_moved_when_the_host_learns_it():
    clock = StreamClock(BOOT_S + START_S, 0.0, host(0, -86400))

    assert clock.advance(11, 11, host(11)) == 0
    assert clock.origin_s == BOOT_S + START_S
