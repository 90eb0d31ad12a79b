import numpy as np
import pytest

from dsp.direction.calibration import KnownEchoes, calibrate_array

WAVELENGTH_M = 3.0
RING = 0.9 * np.exp(2j * np.pi * np.arange(5) / 5)  # north + i east, so angles are bearings
LINE = 1.4j * np.arange(4)


def as_positions(places):
    return np.column_stack([places.imag, places.real])


def observed(rng, places, gains, bearings_deg, *, null=False):
    """Thirty echoes at 20 dB from around each bearing, a twentieth of them from elsewhere."""
    aircraft = np.repeat(np.arange(len(bearings_deg)), 30)
    bearing = np.radians(np.array(bearings_deg)[aircraft] + rng.uniform(-1, 1, len(aircraft)))
    elevation = rng.uniform(0, 0.6, len(bearings_deg))[aircraft]
    real = np.where(rng.random(len(aircraft)) < 0.05, rng.uniform(0, 7, len(aircraft)), bearing)
    nearer_m = np.cos(elevation)[:, None] * (places * np.exp(-1j * real)[:, None]).real
    signals = (
        10 * gains * np.exp(2j * np.pi * (nearer_m / WAVELENGTH_M + rng.random((len(real), 1))))
    )
    mixing = np.eye(len(places)) - null * 0.9 / len(places) + 0j
    noise = rng.normal(size=(*signals.shape, 2)) @ [1, 1j] / 2**0.5
    each = np.broadcast_to(mixing, (len(real), *mixing.shape))
    return KnownEchoes(signals @ mixing.T + noise, each, bearing, elevation, aircraft)


@pytest.mark.parametrize(
    ("layout", "heading_deg", "mirrored", "null"),
    [
        (RING, 0, False, False),
        (RING, -171, False, True),
        (RING, 40, True, False),
        (LINE, 100, False, False),
    ],
)
def test_heading_phases_and_gains_are_recovered(layout, heading_deg, mirrored, null):
    rng = np.random.default_rng(abs(heading_deg))
    places = (layout.conj() if mirrored else layout) * np.exp(1j * np.radians(heading_deg))
    gains = rng.uniform(0.7, 1.4, len(layout)) * np.exp(2j * np.pi * rng.random(len(layout)))
    echoes = observed(rng, places, gains, np.arange(10, 360, 47), null=null)

    fit = calibrate_array(echoes, as_positions(layout), WAVELENGTH_M)

    assert (fit.doubt, fit.mirrored) == (None, mirrored)
    assert abs(fit.heading_rad - np.radians(heading_deg)) < min(4 * fit.sigma_heading_rad, 0.01)
    np.testing.assert_allclose(fit.positions_m, as_positions(places), atol=0.05)
    np.testing.assert_allclose(fit.gains, gains / gains[0], rtol=0.05)


@pytest.mark.parametrize(
    ("bearings_deg", "scale", "words"),
    [
        ([10, 200], 1, "fewer than 3"),
        ([50, 50, 50], 1, "too few directions"),
        (range(0, 360, 40), 2, "size"),
    ],
)
def test_what_the_traffic_cannot_settle_is_doubted(bearings_deg, scale, words):
    echoes = observed(np.random.default_rng(3), scale * RING, np.ones(5), list(bearings_deg))

    assert words in calibrate_array(echoes, as_positions(RING), WAVELENGTH_M).doubt
