import pytest

from hardware import Tuning
from hardware.rtl.chip import plan, true_rate_hz


@pytest.mark.parametrize(
    ("requested", "printed_by_librtlsdr"),
    [(250_000, 250000.000414), (1_000_000, 1000000.026491), (2_000_000, 2000000.052982)],
)
def test_true_rate(requested, printed_by_librtlsdr):
    assert true_rate_hz(requested) == pytest.approx(printed_by_librtlsdr, abs=1e-6, rel=0)


@pytest.mark.parametrize("rate", [1_024_000, 2_048_000, 2_400_000, 2_560_000, 3_200_000])
def test_exact_rates(rate):
    assert true_rate_hz(rate) == rate


@pytest.mark.parametrize(
    ("legal", "illegal"), [(225_001, 225_000), (3e5, 300_001), (900_001, 9e5), (3.2e6, 3_200_001)]
)
def test_edges_of_the_legal_rates(legal, illegal):
    assert plan(Tuning(rate_hz=legal, frequency_hz=1e8), 1)[0].rate_hz == legal
    with pytest.raises(ValueError, match="give a --rate"):
        plan(Tuning(rate_hz=illegal, frequency_hz=1e8), 1)


def test_a_gain_meant_for_another_radio_is_refused():
    with pytest.raises(ValueError, match="ends near 50 dB"):
        plan(Tuning(frequency_hz=1e8, gain=(30, 70)), 2)
