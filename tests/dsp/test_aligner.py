import numpy as np
import pytest

from dsp.aligner import Aligner, Lock, LockState
from hardware.simulated.waveforms import Waveform
from tests.dsp.signals import noise

RATE = 256_000


def follow(seed, offsets, *, level=30.0, pauses=False):
    """Align 1 s intervals of a channel whose offset changes half way through each of them."""
    rng, n = np.random.default_rng(seed), (len(offsets) + 1) * RATE
    programme = Waveform("fm", RATE, seed, pauses=pauses).samples(-2 * RATE, n + 2 * RATE)
    heard = np.arange(n)
    heard += np.take(offsets, (heard + offsets[0] + RATE // 2) // RATE, mode="clip")
    channels = [programme[2 * RATE :][:n], level * programme[2 * RATE + heard] + noise(rng, n)]

    def reader(samples):
        padded = np.pad(samples, 2 * RATE).astype(np.complex64)
        return lambda first, count: padded[2 * RATE + first :][:count]

    aligner = Aligner(*map(reader, channels), int(0.6 * RATE), Lock())
    for number in range(len(offsets)):
        yield aligner.check(number, number * RATE, (number + 1) * RATE), aligner.lock.offset


@pytest.mark.parametrize("seed", range(12))
def test_any_start_offset_within_half_a_second_is_found_at_once(seed):
    offset = int(np.random.default_rng(seed).integers(-RATE // 2, RATE // 2))
    for check, found in follow(seed, [offset] * 2, level=(30, 1)[seed % 2]):
        assert (check.state, check.slip) == (LockState.LOCKED, 0)
        assert found == pytest.approx(offset, abs=0.1)


@pytest.mark.parametrize("slip", [1, -2, 40, 64_000, -30_000])  # 64 000 is one beat
def test_a_slip_of_any_size_is_followed(slip):
    results = list(follow(0, [500, 500, 500 + slip, 500 + slip]))
    assert [check.state == LockState.SLIP for check, _ in results] == [False, True, False, False]
    assert results[1][0].slip == pytest.approx(slip, abs=0.1)
    assert results[-1][1] == pytest.approx(500 + slip, abs=0.1)


def test_a_slip_during_silence_is_found_when_the_music_returns():
    results = list(follow(1, [0] * 10 + [1200] * 2, pauses=True))
    assert results[10][0].slip == pytest.approx(1200, abs=0.1)
    assert [round(offset) for _, offset in results] == [0] * 10 + [1200] * 2


def test_noise_never_locks():
    assert {check.state for check, _ in follow(2, [0] * 8, level=0)} == {LockState.UNLOCKED}
