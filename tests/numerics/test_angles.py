import numpy as np
import pytest

from numerics.angles import wrap_angle
from numerics.jit import kernel


@kernel
def in_a_kernel(angle):
    return wrap_angle(angle)


@pytest.mark.parametrize("wrap", [wrap_angle, in_a_kernel])
def test_the_wrap_is_the_angle_of_a_phasor(wrap):
    near_the_cut = np.add.outer(np.pi * np.array([-3, -1, 1, 3]), [-1e-9, 1e-9]).ravel()
    angles = np.r_[np.random.default_rng(0).uniform(-100, 100, 200), near_the_cut]
    expected = np.angle(np.exp(1j * angles))
    np.testing.assert_allclose(wrap(angles), expected, atol=1e-13)  # rounding, at 100 rad
    np.testing.assert_allclose([wrap(float(angle)) for angle in angles], expected, atol=1e-13)


@pytest.mark.parametrize("wrap", [wrap_angle, in_a_kernel])
def test_angles_within_the_span_and_nan_come_back_unchanged(wrap):
    angles = np.array([0, 1e-300, -0.1, 3.14159, np.pi, -np.pi, np.nan])
    np.testing.assert_array_equal(wrap(angles), angles)
