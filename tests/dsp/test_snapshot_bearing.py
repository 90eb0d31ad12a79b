import numpy as np
import pytest

from dsp.direction import broadside, snapshot_bearing


def ring(radius, count):
    angle = 2 * np.pi * np.arange(count) / count
    return radius * np.column_stack([np.sin(angle), np.cos(angle)])


def echoes(positions, bearing, snr_db, noise_power, seed=0):
    """Aircraft at up to 60° of elevation, most of them low; the wavelength is 1."""
    rng = np.random.default_rng(seed)
    elevation = np.radians(np.minimum(rng.exponential(18, len(bearing)), 60))
    toward = np.cos(elevation)[:, None] * np.column_stack([np.sin(bearing), np.cos(bearing)])
    clean = np.exp(2j * np.pi * (toward @ positions.T + rng.random((len(bearing), 1))))
    noise = rng.normal(size=(*clean.shape, 2)) @ [1, 1j] * np.sqrt(noise_power / 2)
    return 10 ** (snr_db / 20) * clean + noise, elevation


def miss(estimate, truth):
    return np.angle(np.exp(1j * (estimate - truth)))


@pytest.mark.parametrize("snr_db", [15, 25, 45])
def test_a_ring_reaches_the_bound_at_any_elevation(snr_db):
    truth = np.linspace(0, 2 * np.pi, 600)
    snapshots, elevation = echoes(ring(0.3, 4), truth, snr_db, np.ones(4))

    bearing, _ = snapshot_bearing(snapshots, np.ones(4), ring(0.3, 4), 1.0)

    bound = 1 / (np.sqrt(4 * 10 ** (snr_db / 10)) * 2 * np.pi * 0.3 * np.cos(elevation))
    assert 0.9 < np.std(miss(bearing, truth) / bound) < 1.1  # 600 trials scatter by 3%


LAYOUTS = {
    "ring": ring(0.3, 4),
    "ring with false lobes": ring(0.6, 4),
    "line": np.array([[0, 0], [0.45, 0], [0.9, 0], [1.35, 0]]),
    "free": np.array([[0, 0], [0.4, 0], [0.8, 0.1], [0.1, 0.3]]),
}


@pytest.mark.parametrize("snr_db", [8, 25, 45])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_sigma_describes_the_errors(layout, snr_db):
    truth, noise_power = np.linspace(-1.2, 1.2, 600), np.array([1.0, 2.0, 0.5, 1.0])
    snapshots, _ = echoes(LAYOUTS[layout], truth, snr_db, noise_power)

    bearing, sigma = snapshot_bearing(snapshots, noise_power, LAYOUTS[layout], 1.0)

    assert 0.7 < np.sqrt(np.mean((miss(bearing, truth) / sigma) ** 2)) < 1.3


def test_a_line_faces_the_side_from_which_its_numbers_rise_to_the_right():
    assert broadside([[0, 0], [1, 0]]) == pytest.approx(0)
    assert broadside([[0, 1], [0, 0], [0, -1]]) == pytest.approx(np.pi / 2)
    assert broadside(ring(1, 3)) is None


def test_empty_and_unusable_snapshots():
    assert snapshot_bearing(np.zeros((0, 4)), np.ones(4), ring(0.3, 4), 1.0)[0].shape == (0,)
    snapshots = [[0, 0, 0, 0], [1, np.nan, 1, 1]]
    assert np.isnan(snapshot_bearing(snapshots, np.ones(4), ring(0.3, 4), 1.0)).all()
    with pytest.raises(ValueError, match="wavelengths across"):
        snapshot_bearing(snapshots, np.ones(4), ring(300, 4), 1.0)


@pytest.mark.parametrize("snr_db", [20, 35])
def test_nulling_an_interferer_leaves_the_bearings_unbiased(snr_db):
    positions, truth = ring(0.3, 4), np.repeat(np.radians([0, 40, 130, 200, 290]), 200)
    rng = np.random.default_rng(5)
    jammer = 30 * np.exp(2j * np.pi * positions @ [np.sin(1.4), np.cos(1.4)])
    snapshots, _ = echoes(positions, truth, snr_db, np.ones(4))
    snapshots += jammer * (rng.normal(size=(len(truth), 1, 2)) @ [1, 1j]) / np.sqrt(2)
    whitening = np.linalg.inv(np.linalg.cholesky(np.eye(4) + np.outer(jammer, jammer.conj())))

    bearing, sigma = snapshot_bearing(
        snapshots @ whitening.T, np.ones(4), positions, 1.0, whitening=whitening
    )

    errors = (miss(bearing, truth) / sigma).reshape(5, -1)
    assert np.abs(np.median(errors, axis=1)).max() < 0.5
    assert np.mean(np.abs(errors) < 2) > 0.9
    assert np.median(np.degrees(sigma)) < 40 * 10 ** (-snr_db / 20)
