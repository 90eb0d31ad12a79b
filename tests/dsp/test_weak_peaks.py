import numpy as np
import pytest

from dsp.cfar import Cfar
from dsp.correlation import correlate_blocks
from dsp.radar.cancelling import Correlations
from dsp.radar.centroiding import Centroider
from dsp.radar.mapping import HitFinder, form_maps
from dsp.radar.plan import IntervalShape, plan_radar
from tests.dsp.signals import band_limited, echo, fm, noise

N = 1 << 15  # in one second, so that cycles are hertz
STEP_M = 299_792_458 / N
PLAN = plan_radar(
    IntervalShape(rate_hz=N, n_samples=N), max_range_m=100 * STEP_M, max_doppler_hz=100
)


def weak_peaks(reference, surveillance, pfa=1e-5):
    cross, auto = correlate_blocks(np.array([reference, surveillance]), PLAN.grid)
    PLAN.canceller.cancel(cross, auto)
    correlations = Correlations(cross, auto, 0.0)
    maps = form_maps(PLAN, correlations)
    arguments = correlations, maps, HitFinder(PLAN, Cfar(pfa=pfa))(maps), 0.0
    centroider = Centroider(PLAN, weak_detector=Cfar(pfa=1e-3))
    centroider(*arguments)
    return centroider.weak(*arguments)


def test_noise_gives_somewhat_fewer_peaks_than_cells_that_pass():
    rng = np.random.default_rng(0)
    x = band_limited(noise(rng, N))
    peaks = np.concatenate([weak_peaks(x, noise(rng, N)) for _ in range(10)])
    cells = 10 * 1e-3 * 101 * len(PLAN.doppler_hz)
    assert 0.4 * cells < len(peaks) < cells  # a peak lights one or two cells
    assert np.abs(peaks["doppler_hz"]).min() > PLAN.notch_hz
    assert peaks["snr_db"].min() > -10 * np.log10(-1 / np.log(1e-3))


def test_a_weak_echo_is_measured_as_well_as_its_sigmas_say():
    rng, scores, levels_db = np.random.default_rng(1), [], []
    x = band_limited(noise(rng, N))
    for _ in range(60):
        delay, hz = rng.uniform(20, 80), rng.uniform(10, 90)
        peaks = weak_peaks(x, echo(x, delay, hz / N, 16) + noise(rng, N), pfa=1e-40)
        best = peaks[np.abs(peaks["doppler_hz"] - hz) < 1.5][0]
        misses = best["range_m"] - delay * STEP_M, best["doppler_hz"] - hz
        scores.append(np.divide(misses, (best["sigma_range_m"], best["sigma_doppler_hz"])))
        levels_db.append(best["snr_db"])
    # The RMS of 60 unit normals is within 0.3 of 1 at three standard deviations.
    np.testing.assert_allclose(np.sqrt(np.mean(np.square(scores), axis=0)), 1, atol=0.3)
    assert np.mean(levels_db) == pytest.approx(16 - 0.9, abs=0.6)  # the window's loss


@pytest.mark.parametrize("snr_db", [25, 35, 50])
def test_neither_a_detection_nor_its_copies_are_weak_peaks(snr_db):
    rng = np.random.default_rng(2)
    x, hiss = fm(rng, N), noise(rng, N)
    alone, beside = weak_peaks(x, hiss), weak_peaks(x, hiss + echo(x, 30.4, 17.3 / N, snr_db))
    new = [
        peak
        for peak in beside
        if not np.isclose(peak["doppler_hz"], alone["doppler_hz"], rtol=0, atol=0.3).any()
    ]
    assert len(new) <= 2  # noise at the threshold may fall on either side of it
    assert not (np.abs(beside["doppler_hz"] - 17.3) < 1).any()
