import numpy as np
import pytest
from scipy.optimize import least_squares

from tracking.position_bound import SIGMA_VELOCITY_MPS, expected_error_m, position_covariance

MASTS = np.array(
    [[20e3, 8e3, 200], [-5e3, 19e3, 150], [16e3, -30e3, 50], [-42e3, -2e3, 0], [0, -9e3, 90]]
)
STATE = np.array([14e3, -22e3, 7e3, 120, 160, 0])


def measured(state, masts):
    """Ranges, and their rates by a central difference."""

    def ranges(time_s):
        position = state[:3] + time_s * state[3:]
        return np.linalg.norm(position) + np.linalg.norm(position - masts, axis=1)

    return np.column_stack([ranges(0), (ranges(0.01) - ranges(-0.01)) / 0.02])


@pytest.mark.parametrize("n_masts", [2, 3, 5])
def test_the_bound_is_what_maximum_likelihood_reaches(n_masts):
    rng, masts = np.random.default_rng(n_masts), MASTS[:n_masts]
    sigmas, prior = np.outer(1 + np.arange(n_masts) / 4, (100, 0.1)), np.r_[800, SIGMA_VELOCITY_MPS]
    misses = []
    for _ in range(150):
        seen, believed = rng.normal(measured(STATE, masts), sigmas), rng.normal(STATE[2:], prior)

        def residuals(x, seen=seen, believed=believed):
            return np.append((measured(x, masts) - seen) / sigmas, (x[2:] - believed) / prior)

        misses.append(least_squares(residuals, STATE, method="lm", x_scale="jac").x[:3] - STATE[:3])

    bound = position_covariance(STATE[:3], STATE[3:], masts, sigmas, 800)
    # An RMS of 150 draws is known to 6%.
    np.testing.assert_allclose(np.mean(np.square(misses), 0) ** 0.5, bound.diagonal() ** 0.5, 0.2)


def test_masts_in_a_line_with_the_receiver_cannot_place_what_flies_along_it():
    masts, sigmas = np.outer([10e3, 25e3, -20e3], (1, 0, 0)), np.tile([100, 0.1], (3, 1))
    places = np.array([[5e3, 0, 7e3], [5e3, 30e3, 7e3]])

    along, beside = expected_error_m(places, masts, sigmas, 500)

    assert along > 100 * beside
