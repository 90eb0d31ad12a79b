"""Faults that show in each channel's spectrum: no signal, a poor one, or the wrong reference."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from dsp.health import Spectrum, measure_spectrum
from dsp.health.comparison import STEADY_ENVELOPE, better_reference, typical_spectrum
from dsp.health.pilot import has_pilot
from numerics.constants import SPEED_OF_LIGHT_MPS
from pipeline.inspection.excerpts import Span
from pipeline.inspection.station import Station
from recordings.findings import Finding
from recordings.source import StreamInfo

LEAST_WIDTH_HZ = 25e3  # which smears an echo over 12 km
#: What is said in place of `swapped`, if the maps show echoes all the same.
POOR_REFERENCE = "the reference is not the cleanest; check for swapped cables"

_PLACES, _STRETCH_S = 12, 0.25  # short and many, so that a pause in the programme spoils few
_MOST_SAMPLES = 1 << 18
_MOST_OFF_CENTRE = 0.1  # of the rate
# What recorders and the RTL-SDR's own tools offer.
_USUAL_RATES_HZ = (
    1e3
    * np.r_[
        (200, 240, 250, 256, 300, 500, 960, 1000, 1024),
        (1200, 1400, 1800, 1920, 2000, 2048, 2400, 2560, 3200),
    ]
)


def typical_spectra(station: Station, spans: Sequence[Span]) -> list[Spectrum]:
    """Each channel's usual spectrum. Pauses in the programme do not count against its width."""
    channels = range(station.source.info.n_channels)
    length = min(max(int(_STRETCH_S * station.rate_hz), 1 << 14), _MOST_SAMPLES, station.n_samples)
    measured = [
        [measure_spectrum(row) for row in station.read(channels, start, length)]
        for start in station.places(spans, _PLACES, length)
    ]
    return [typical_spectrum(spectra) for spectra in zip(*measured, strict=True)]


def describe(station: Station, spectrum: Spectrum) -> str:
    """The signal that the radar would use, in a few words."""
    steady = spectrum.envelope_spread < STEADY_ENVELOPE
    text = f"{'FM-like' if steady else 'noise-like'}, {_khz(spectrum.width * station.rate_hz)} wide"
    if frequency_hz := station.source.info.frequency_hz:
        centre_hz = frequency_hz + station.shift_hz + spectrum.centre * station.rate_hz
        text += f", at {centre_hz / 1e6:.2f} MHz"
    if station.shift_hz:
        text += (
            f"; {_khz(abs(station.shift_hz))} off centre, which the radar corrects "
            f"(--shift {station.shift_hz / 1e3:g}k)"
        )
    return text


def no_illuminator(info: StreamInfo, shift_hz: float) -> Finding:
    """Nothing but noise in any channel, `shift_hz` from the centre."""
    where = f" at {(info.frequency_hz + shift_hz) / 1e6:.6g} MHz" if info.frequency_hz else ""
    return Finding(
        "no_illuminator",
        f"No illuminator: the spectrum{where} is as flat as noise"
        + (", and the channels are not coherent." if info.n_channels > 1 else "."),
        "Tune to a strong FM, DAB or television transmitter, and aim the reference antenna at it.",
    )


def signal_faults(station: Station, spectrum: Spectrum) -> Iterator[Finding]:
    """A reference signal that is off centre or too narrow."""
    offset_hz = station.shift_hz + spectrum.centre * station.rate_hz
    if abs(spectrum.centre) > _MOST_OFF_CENTRE:
        frequency_hz = station.source.info.frequency_hz
        retune = f" to {(frequency_hz + offset_hz) / 1e6:.2f} MHz" if frequency_hz else ""
        yield Finding(
            "off_centre",
            f"The illuminator is off centre: it lies {_khz(abs(offset_hz))} "
            f"{'above' if offset_hz > 0 else 'below'} the tuned frequency.",
            f"Retune{retune}, or add --shift {offset_hz / 1e3:.0f}k if all of it is in the band.",
        )
    if spectrum.width * station.rate_hz < LEAST_WIDTH_HZ:
        yield too_narrow(spectrum.width * station.rate_hz, station.rate_hz)


def wrong_rate(station: Station, spans: Sequence[Span], reference: int) -> Finding | None:
    """Whether an FM station's pilot is missing at 19 kHz, and present at another usual rate."""
    stated_hz = station.source.info.rate_hz
    rates_hz = np.array([stated_hz, *_USUAL_RATES_HZ])
    length = min(_MOST_SAMPLES, station.n_samples // 3)
    seen = [
        has_pilot(station.read([reference], start, length)[0], rates_hz / station.factor)
        for start in station.places(spans, 3, length)
    ]
    others = rates_hz[np.all(seen, axis=0)]
    if len(seen) < 2 or np.any(seen, axis=0)[0] or not len(others):
        return None
    return Finding(
        "wrong_rate",
        f"The sample rate is probably {others.max():.0f} and not {stated_hz:.0f}: only then is the "
        "station's stereo pilot at 19 kHz. Ranges and Dopplers would be wrong in proportion.",
        f"Give --rate {others.max() / 1e6:g}M.",
    )


def too_narrow(width_hz: float, rate_hz: float) -> Finding:
    """A signal that cannot resolve range, through its programme or the rate it was sampled at."""
    return Finding(
        "narrow_bandwidth",
        f"Too little bandwidth: the signal is {_khz(width_hz)} wide, which smears each echo "
        f"over about {SPEED_OF_LIGHT_MPS / width_hz / 1e3:.0f} km of range.",
        "Record at 240 kS/s or more, and check --rate."
        if rate_hz < 4 * LEAST_WIDTH_HZ
        else "Choose a station that plays loud music rather than speech, or a digital one.",
    )


def swapped(spectra: Mapping[int, Spectrum], reference: int) -> Finding | None:
    """Whether another channel hears the transmitter more cleanly than the reference does."""
    found = better_reference(spectra, reference)
    if found is None:
        return None
    best, cleaner = found
    return Finding(
        "swapped_channels",
        f"The channels are probably swapped: channel {best} hears the transmitter with less "
        f"{'multipath' if cleaner else 'noise'} than the reference, channel {reference}, does.",
        f"Add --reference {best}, or exchange the cables.",
    )


def _khz(value_hz: float) -> str:
    return f"{value_hz / 1e3:.{0 if value_hz >= 9950 else 1}f} kHz"
