"""What an RTL2832 and its tuner can be set to."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

from hardware.radio import Tuning, per_channel

_log = logging.getLogger(__name__)

DEFAULT_RATE_HZ = 2_048_000
DEFAULT_GAIN_DB = 29.7  # one of an R820T's steps, a little above their middle

#: Tuners, by the number that librtlsdr and rtl_tcp give them.
TUNERS = {1: "E4000", 2: "FC0012", 3: "FC0013", 4: "FC2580", 5: "R820T", 6: "R828D"}

#: The librtlsdr/librtlsdr fork, which pyrtlsdr bundles, leaves an R82xx's IF gain automatic even
#: under a manual gain. This mode holds it at step 8, 16.3 dB, as osmocom's driver does.
FIXED_IF_MODE = 10_008

_R82XX_GAIN_TENTHS = (
    *(0, 9, 14, 27, 37, 77, 87, 125, 144, 157, 166, 197, 207, 229, 254),
    *(280, 297, 328, 338, 364, 372, 386, 402, 421, 434, 439, 445, 480, 496),
)
#: What each tuner covers at the widest [Hz]; a Blog V4 brings its R828D down to 500 kHz.
_TUNER_SPANS_HZ = {
    "E4000": (52e6, 2200e6),
    "FC0012": (22e6, 949e6),
    "FC0013": (22e6, 1100e6),
    "FC2580": (146e6, 924e6),
    "R820T": (24e6, 1766e6),
    "R828D": (0.5e6, 1766e6),
}
_WIDEST_SPAN_HZ = 1e5, 2.2e9
_MAX_GAIN_DB = 60.0  # above any tuner's last step, which is then taken
_RESAMPLER_HZ = 28_800_000 << 22


@dataclass(frozen=True, kw_only=True, slots=True)
class DongleSetup:
    """One dongle's checked settings. A `gain_db` of None is automatic gain."""

    rate_hz: int
    frequency_hz: int
    gain_db: float | None
    ppm: int
    bias_tee: bool | None


def checked_rate_hz(tuning: Tuning) -> int:
    """The rate to ask a dongle for. rtl_tcp ignores one that is not legal, without a word."""
    rate_hz = round(tuning.rate_hz or DEFAULT_RATE_HZ)
    if not (225_000 < rate_hz <= 300_000 or 900_000 < rate_hz <= 3_200_000):
        raise ValueError(
            f"an RTL-SDR cannot sample at {rate_hz} Hz; give a --rate from 225001 to 300000 or "
            "from 900001 to 3200000, such as 250k, 1.024M or 2.4M"
        )
    return rate_hz


def check_gains(tuning: Tuning) -> None:
    """Refuse a gain that was meant for another kind of receiver."""
    for gain in tuning.gain or ():
        if not isinstance(gain, str) and gain > _MAX_GAIN_DB:
            raise ValueError(f"an RTL-SDR's gain ends near 50 dB; lower --gain from {gain:g}")


def checked_gains(gain: Sequence[float | str], n_dongles: int) -> list[float | None]:
    """Each dongle's gain, or None for automatic."""
    gains = per_channel(gain, n_dongles, "--gain")
    check_gains(Tuning(gain=tuple(gain)))
    return [None if isinstance(each, str) else each for each in gains]


def check_tuner(tuner: str, frequency_hz: float) -> None:
    """Refuse a frequency that one of `TUNERS` does not cover. Any other has an RTL2832's limits."""
    low_hz, high_hz = _TUNER_SPANS_HZ.get(tuner, _WIDEST_SPAN_HZ)
    if not low_hz <= frequency_hz <= high_hz:
        raise ValueError(
            f"the {tuner or 'RTL-SDR'} tuner cannot tune to {frequency_hz / 1e6:g} MHz; "
            f"give from {low_hz / 1e6:g} to {high_hz / 1e6:g} MHz"
        )


def plan(tuning: Tuning, n_dongles: int) -> list[DongleSetup]:
    """Check a request, and fill in each dongle's settings."""
    rate_hz = checked_rate_hz(tuning)
    if tuning.frequency_hz is None:
        raise ValueError("a dongle must be tuned; add --frequency, such as --frequency 98.8M")
    if not _WIDEST_SPAN_HZ[0] <= tuning.frequency_hz <= _WIDEST_SPAN_HZ[1]:
        raise ValueError(
            f"an RTL-SDR cannot tune to {tuning.frequency_hz:g} Hz; give a --frequency from about "
            "24M to 1766M, such as 98.8M"
        )
    gains = checked_gains(tuning.gain or (DEFAULT_GAIN_DB,), n_dongles)
    corrections = per_channel(tuning.ppm or (0,), n_dongles, "--ppm")
    if rate_hz > 2_400_000:
        _log.warning("above 2.4 MS/s most dongles lose samples; lower --rate if gaps are reported")
    return [
        DongleSetup(
            rate_hz=rate_hz,
            frequency_hz=round(tuning.frequency_hz),
            gain_db=gain,
            ppm=ppm,
            bias_tee=tuning.bias_tee,
        )
        for gain, ppm in zip(gains, corrections, strict=True)
    ]


def true_rate_hz(requested_hz: int) -> float:
    """The rate that the chip's 28-bit resampler makes when asked for `requested_hz`."""
    ratio = (_RESAMPLER_HZ // requested_hz) & 0x0FFF_FFFC
    return _RESAMPLER_HZ / (ratio | (ratio & 1 << 27) << 1)


def r82xx_gain_tenths(gain_db: float) -> int:
    """The nearest gain step of an R820T or R828D [0.1 dB]."""
    return min(_R82XX_GAIN_TENTHS, key=lambda step: abs(step - 10 * gain_db))
