import functools

import numpy as np
import pytest
import scipy.stats

from dsp import ambiguity
from dsp.cfar import Cfar
from dsp.cfar.thresholds import rank_of, threshold_factor
from dsp.correlation import correlate_blocks, plan_blocks
from tests.dsp.signals import fm, noise


@pytest.mark.parametrize("pfa", [1e-2, 1e-6, 1e-12])
@pytest.mark.parametrize("n", [8, 32, 84])
def test_factors_meet_the_closed_forms(pfa, n):
    assert threshold_factor("ca", n, pfa, 1, 1.0) == pytest.approx(n * (pfa ** (-1 / n) - 1), 1e-3)
    assert threshold_factor("ca", n, pfa, 4, 1.0) == pytest.approx(
        scipy.stats.f.isf(pfa, 8, 8 * n), 1e-3
    )
    left = n - np.arange(rank_of(n))  # Rohling's product for the ordered statistic
    factor = threshold_factor("os", n, pfa, 1, 1.0)
    assert np.prod(left / (left + factor)) == pytest.approx(pfa, rel=1e-2)


@functools.cache
def noise_maps(waveform, looks):
    """Maps of noise alone, through the real chain with the default window."""
    rng, n, results = np.random.default_rng(0), 1 << 16, []
    grid = plan_blocks(n, 200, 150 / n, 0.25)
    transform = ambiguity.DopplerTransform(grid, 150 / n)
    for _ in range(12):
        reference = fm(rng, n) if waveform == "fm" else noise(rng, n)
        cross, auto = correlate_blocks(np.vstack([reference, noise(rng, looks, n)]), grid)
        maps, response = transform(cross), ambiguity.lag_response(auto, transform.window)
        power = ambiguity.relative_power(maps, ambiguity.noise_floors(maps))
        results.append((power, np.abs(response[grid.reach :]) ** 2, transform.bin_correlation()))
    return results


@pytest.mark.parametrize(("waveform", "looks"), [("fm", 1), ("white", 1), ("fm", 3)])
@pytest.mark.parametrize("axis", ["2d", "doppler", "range"])
@pytest.mark.parametrize("kind", ["ca", "go", "so", "os"])
def test_the_false_alarm_rate_is_the_one_asked_for(kind, axis, waveform, looks):
    cfar, maps = Cfar(pfa=3e-4, kind=kind, axis=axis, looks=looks), noise_maps(waveform, looks)
    rate = sum(len(cfar(*each)) for each in maps) / sum(each[0].size for each in maps)
    assert 1.5e-4 < rate < 6e-4


@pytest.mark.parametrize("kind", ["ca", "go", "so", "os"])
def test_hits_are_those_of_a_plain_loop(kind):
    power = np.random.default_rng(1).exponential(size=(12, 90)).astype(np.float32)
    factor, expected = threshold_factor(kind, 16, 0.02, 1, 1.0), set()
    for lag in range(12):
        for k in range(10, 80):
            sides = power[lag, k - 10 : k - 2], power[lag, k + 3 : k + 11]
            means, both = np.mean(sides, axis=1), np.sort(np.concatenate(sides))
            level = {"ca": means.mean(), "go": means.max(), "so": means.min(), "os": both[11]}[kind]
            if power[lag, k] > factor * level:
                expected.add((lag, k))
    hits = Cfar(pfa=0.02, kind=kind, axis="doppler", train=8, guard=2)(power)
    assert len(expected) > 5
    assert {(lag, k) for lag, k in hits[["lag", "bin"]].tolist() if 10 <= k < 80} == expected
    assert (hits["power"] > hits["threshold"]).all()


def test_a_strong_neighbour_masks_the_average_but_not_the_ordered_statistic():
    power = np.random.default_rng(2).exponential(size=(60, 100)).astype(np.float32)
    power[30, 50], power[31, 54] = 40, 1e4
    found = {kind: Cfar(pfa=1e-6, kind=kind)(power)["bin"].tolist() for kind in ("ca", "os")}
    assert found == {"ca": [54], "os": [50, 54]}


def test_a_map_of_zeros_has_no_hits():
    assert not len(Cfar(pfa=1e-3)(np.zeros((40, 40))))
