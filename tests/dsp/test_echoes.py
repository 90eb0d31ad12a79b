import numpy as np
import pytest

from dsp import ambiguity
from dsp.cfar import Cfar
from dsp.clutter import Canceller
from dsp.correlation import correlate_blocks, plan_blocks
from dsp.echoes import Motion, extract_echoes
from tests.dsp.signals import band_limited, echo, fm, noise

N = 1 << 16
GRID = plan_blocks(N, 100, 100 / N, 0.25)
SPAN = GRID.n_blocks * GRID.block / N


def detected(rng, reference, echoes):
    """The number of hits, and the echoes found outside the notch."""
    channels = np.array([reference, 30 * reference + echoes + noise(rng, N)])
    cross, auto = correlate_blocks(channels, GRID)
    canceller, transform = Canceller(GRID, max_delay=50), ambiguity.DopplerTransform(GRID, 100 / N)
    canceller.cancel(cross, auto)
    maps, response = transform(cross), ambiguity.lag_response(auto, transform.window)
    floors, notch = ambiguity.noise_floors(maps), np.abs(transform.cycles) < canceller.notch_cycles
    hits = Cfar(pfa=1e-8)(
        ambiguity.relative_power(maps, floors),
        np.abs(response[GRID.reach :]) ** 2,
        transform.bin_correlation(),
        notch,
    )
    found = extract_echoes(
        cross,
        auto,
        hits,
        transform,
        floors=floors,
        response=response,
        motion=Motion(),
        canceller=canceller,
    )
    return hits, [each for each in found if abs(each.cycles) > canceller.notch_cycles]


@pytest.mark.parametrize("cycles", [17.3, 40.2, -3.4])  # 40 is the bass note: a copy in the notch
def test_a_strong_echos_copies_are_not_reported(cycles):
    rng = np.random.default_rng(0)
    x = fm(rng, N)
    hits, found = detected(rng, x, echo(x, 30.4, cycles / N, 42))
    assert np.ptp(hits["bin"]) > 100  # the copies are there to be removed
    assert len(found) == 1
    assert (found[0].delay, found[0].cycles) == pytest.approx((30.4, cycles * SPAN), abs=0.1)


@pytest.mark.parametrize("apart", [5.0, 9.0, 40.0])
def test_two_aircraft_at_one_doppler_stay_two(apart):
    rng = np.random.default_rng(1)
    x = fm(rng, N)
    _, found = detected(rng, x, echo(x, 20, 25 / N, 30) + echo(x, 20 + apart, 25 / N, 25))
    assert sorted(each.delay for each in found) == pytest.approx([20, 20 + apart], abs=0.5)


def test_a_turning_aircraft_gives_one_detection():
    rng = np.random.default_rng(2)
    x, t = band_limited(noise(rng, N)), np.arange(N) / N - 0.5
    _, found = detected(rng, x, echo(x, 61.7, -33 / N, 40) * np.exp(1j * np.pi * 4.3 * t**2))
    assert len(found) == 1
    assert (found[0].delay, found[0].cycles) == pytest.approx((61.7, -33 * SPAN), abs=0.05)


def test_errors_match_their_variances_and_grow_when_the_programme_is_quiet():
    rng, sigmas = np.random.default_rng(3), []
    for loudness in (1.0, 0.2):
        x, scores, stated = fm(rng, N, loudness=loudness), [], []
        for _ in range(40):
            delay, cycles = rng.uniform(40, 60), rng.uniform(10, 30)
            best = detected(rng, x, echo(x, delay, cycles / N, 22))[1][0]
            misses = best.delay - delay, best.cycles - cycles * SPAN
            scores.append(np.divide(misses, (best.sigma_delay, best.sigma_cycles)))
            stated.append(best.sigma_delay)
        # The RMS of 40 unit normals is within 0.35 of 1 at three standard deviations.
        np.testing.assert_allclose(np.sqrt(np.mean(np.square(scores), axis=0)), 1, atol=0.35)
        sigmas.append(np.median(stated))
    assert 3.5 < sigmas[1] / sigmas[0] < 8  # a fifth of the bandwidth


def test_an_interfering_tone_is_not_a_row_of_aircraft():
    rng, t = np.random.default_rng(5), np.arange(N) / N
    x = band_limited(noise(rng, N)) + 0.05 * np.exp(2j * np.pi * 900 * t)  # with a pilot
    hits, found = detected(rng, x, 0.7 * np.exp(2j * np.pi * 931 * t) + echo(x, 80, -12 / N, 28))
    assert len(np.unique(hits["lag"])) > 80
    assert [round(each.delay) for each in found] == [80]


def test_noise_alone_gives_nothing():
    rng = np.random.default_rng(4)
    assert detected(rng, fm(rng, N), 0)[1] == []
