import numpy as np
import pytest

from dsp.direction.channels import estimate_gains, normalise, remove_dc
from dsp.direction.isolation import Signal

ANGLES = 2 * np.pi * np.arange(5) / 5
RING_M = 0.3 * np.c_[np.sin(ANGLES), np.cos(ANGLES)]
PLANE_WAVE = np.exp(2j * np.pi * 0.3 * np.cos(ANGLES - 1))  # from 1 rad, at a wavelength of 1 m
GAINS = np.exp(1j * np.array([0, 3.1, -3.1, 1, -2]))


def signal(response):
    covariance = 100 * np.outer(response, response.conj()) + np.eye(5)
    return Signal(
        covariance=covariance,
        n_snapshots=1000,
        snr=100,
        offset_hz=0,
        bandwidth_hz=1,
        times_s=np.zeros(1),
        weights=np.ones(1),
        pulsed=False,
        bins_hz=np.zeros(1),
        by_bin=covariance[None],
    )


@pytest.mark.parametrize(("wave", "bearing_rad"), [(1, None), (PLANE_WAVE, 1.0)])
def test_gains_come_from_a_wired_or_a_distant_source(wave, bearing_rad):
    found = estimate_gains([signal(GAINS * wave)] * 2, RING_M, 299_792_458, bearing_rad)
    np.testing.assert_allclose(found.gains, GAINS, atol=1e-9)
    assert found.phase_variance == pytest.approx(1 / (2 * 2000 * 100), rel=0.01)
    assert found.stability == pytest.approx(1)


def test_a_wandering_phase_lowers_the_stability():
    signals = [signal(GAINS * np.exp([0, 0, 0, 0, 1j * turn])) for turn in (-0.7, 0.7)]
    assert estimate_gains(signals, RING_M, 3e8, None).stability == pytest.approx(np.cos(0.7))


@pytest.mark.parametrize(
    ("mean", "kept"), [(PLANE_WAVE, True), (np.ones(5), False), (GAINS * np.arange(5), False)]
)
def test_only_a_plane_wave_is_kept_at_dc(mean, kept):
    samples = np.outer(mean, np.ones(8)).astype(np.complex64)
    remove_dc(samples, np.ones(5), RING_M, 1.0)
    np.testing.assert_allclose(samples[:, 0], mean * kept, atol=1e-6)


def test_normalise_scales_or_refuses():
    samples = np.array([[1e-20, -2e-20j]], np.complex64)
    assert normalise(samples)
    np.testing.assert_allclose(samples, [[0.5, -1j]], rtol=1e-6)
    assert not normalise(np.array([[1, np.nan]], np.complex64))
    assert not normalise(np.array([[1, 2], [0, 0]], np.complex64))
    with pytest.raises(ValueError, match="complex64"):
        normalise(np.ones((1, 2), complex))
