import numpy as np
import pytest

from dsp.samples import Samples


@pytest.mark.parametrize("dtype", ["u1", "i1", "<i2", "<f4"])
@pytest.mark.parametrize("n_channels", [1, 2, 5])
def test_pieces_are_scaled_and_lose_their_mean(dtype, n_channels):
    frames = np.random.default_rng(0).integers(-120, 120, (70_001, n_channels, 2)).astype(dtype)
    raw = frames[:, -1]
    samples, plain = Samples([[(0, raw[:999]), (999, raw[999:])]], len(raw), 3j, 0.5), raw @ [1, 1j]
    np.testing.assert_array_equal(samples[:, 500:][0], (plain[500:] - 3j) / 2)
    assert samples.remove_means().all()
    np.testing.assert_allclose(samples[:, :][0], (plain - plain.mean()) / 2, atol=1e-4)


def test_any_strides_and_alignment_will_do():
    values = np.frombuffer(bytes(range(201)), "<i2", 100, offset=1)
    for raw in (
        values.reshape(-1, 2),
        values.reshape(2, -1).T,
        values.reshape(-1, 2)[::-3],
        values[None, :2],
    ):
        np.testing.assert_array_equal(Samples([[(0, raw)]], len(raw))[:, :][0], raw @ [1, 1j])


def test_there_are_zeros_between_and_beyond_the_pieces():
    ones = np.ones((2, 2), np.uint8)
    found = Samples([[(1, ones), (5, ones)], []], 8).stretches([-2], 12)[:, 0]
    assert found.real.tolist() == [[0, 0, 0, 1, 1, 0, 0, 1, 1, 0, 0, 0], [0] * 12]


def test_one_nan_is_noticed():
    raw = np.zeros((9000, 2, 2), np.float32)
    raw[-1, 1, 1] = np.nan
    samples = Samples([[(0, raw[:, 0])], [(0, raw[:, 1])]], 9000)
    assert samples.remove_means().tolist() == [True, False]
