import numpy as np
import pytest

from dsp.cfar import Cfar
from dsp.correlation import correlate_blocks
from dsp.radar.cancelling import Correlations
from dsp.radar.centroiding import Centroider
from dsp.radar.mapping import HitFinder, form_maps
from dsp.radar.plan import IntervalShape, plan_radar
from tests.dsp.signals import band_limited, echo, noise

RATE_HZ, SIZE, SYMBOLS = 64e6 / 28, 2048, 100
STEP_M = 299_792_458 / RATE_HZ


def dvbt_slice(rng):
    """A quarter of an 8K channel, whose every twelfth carrier is a pilot (ETSI EN 300 744)."""
    is_pilot = np.arange(SIZE) % 12 == 3 * (np.arange(SYMBOLS)[:, None] % 4)
    carriers = np.where(is_pilot, 4 / 3 * rng.choice([-1, 1], SIZE), noise(rng, SYMBOLS, SIZE))
    body = np.fft.ifft(np.fft.ifftshift(carriers, axes=1))
    return band_limited(np.c_[body[:, -SIZE // 8 :], body].ravel(), 0.45)


@pytest.mark.parametrize(("delay", "snr_db"), [(300.4, 50), (1000.3, 38), (1100.0, 50)])
def test_no_pilot_copy_is_detected_even_of_an_echo_outside_the_map(delay, snr_db):
    rng = np.random.default_rng(0)
    x = dvbt_slice(rng)
    heard = echo(x, delay, 130 / RATE_HZ, snr_db) + echo(x, 420, -310 / RATE_HZ, 20)
    plan = plan_radar(IntervalShape(rate_hz=RATE_HZ, n_samples=len(x), frequency_hz=506e6))
    cross, auto = correlate_blocks(np.array([x, heard + noise(rng, len(x))]), plan.grid)
    correlations = Correlations(cross, auto, 0.0)
    plan.canceller.cancel(cross, auto)
    maps = form_maps(plan, correlations)
    rows = Centroider(plan)(correlations, maps, HitFinder(plan, Cfar(pfa=1e-8))(maps), 0.0)
    expected = [delay, 420] if delay < plan.grid.max_lag else [420]
    assert rows["range_m"] / STEP_M == pytest.approx(expected, abs=0.3)
