"""Faults that show in the raw numbers: their type, their range and their absence."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.health import Levels, better_sample_type, measure_levels
from dsp.health.sample_type import hide_floats
from pipeline.inspection.excerpts import SampleSurvey
from recordings.findings import Finding
from recordings.source import SAMPLE_TYPES, StreamInfo

_MOST_CLIPPED = 1e-3  # at this share, clipping noise is about 40 dB below a Gaussian signal
_LEAST_STEPS = 3.0  # at this level, rounding noise is 20 dB below the whole signal
_MOST_SKIPPED = 0.05
_GOOD_STEPS = 25.0
_LEAST_STILL_SAMPLES = 1024
_FORMAT_NAMES = {"cu8": "cu8", "ci8": "cs8", "ci16_le": "cs16", "cf32_le": "cf32"}


def name_channels(channels: Sequence[int]) -> str:
    """``Channel 1``, or ``Channels 1, 2 and 3``."""
    if len(channels) == 1:
        return f"Channel {channels[0]}"
    return f"Channels {', '.join(map(str, channels[:-1]))} and {channels[-1]}"


def wrong_type(raw: NDArray[Any], info: StreamInfo, given_format: str | None) -> Finding | None:
    """Whether the bytes are better explained by another type than the one they are read as."""
    better, now = better_sample_type(raw), _FORMAT_NAMES[info.sample_type]
    if given_format == "cs32" and hide_floats(raw):
        better, now = "cf32", "cs32"
    if better is None:
        return None
    if given_format == f"{now}_be":  # the reader has already swapped the bytes
        now, better = given_format, now if better == given_format else ""
    return Finding(
        "wrong_sample_type",
        f"Wrong sample type: read as {now}, the values are not those of a radio signal"
        + (f", but as {better} they are." if better else "."),
        f"Add --format {better}." if better else "Try --format cu8, cs8, cs16 or cf32.",
    )


def channel_levels(raw: NDArray[Any]) -> list[Levels]:
    """Each channel's levels, leaving out samples that are not finite."""
    if raw.dtype.kind != "f" or np.isfinite(raw).all():
        return [measure_levels(row) for row in raw]
    return [measure_levels(row[np.isfinite(row).all(axis=1)]) for row in raw]


def riddled_channels(raw: NDArray[Any]) -> list[int]:
    """The channels with invalid samples in most places, which leave no stretch to measure."""
    parts = np.array_split(~np.isfinite(raw).all(axis=2), 8, axis=1)
    return np.flatnonzero(np.mean([part.any(axis=1) for part in parts], axis=0) > 0.5).tolist()


def level_dbfs(levels: Levels, sample_type: str) -> float:
    """Mean power, where a full-scale complex tone is 0 dB."""
    rms = math.sqrt(2) * levels.rms / SAMPLE_TYPES[sample_type].full_scale
    return 20 * math.log10(rms) if rms else -math.inf


def stream_faults(survey: SampleSurvey, info: StreamInfo) -> Iterator[Finding]:
    """Samples that are missing or are not numbers."""
    if survey.first_invalid:
        yield Finding(
            "invalid_samples",
            f"{name_channels(sorted(survey.first_invalid))}: there are NaN or infinite samples, "
            f"first at {min(survey.first_invalid.values()) / info.rate_hz:.2f} s.",
            "Add --skip-invalid to pass over them, and check the program that wrote them.",
        )
    # A Heimdall that recalibrates every few minutes leaves gaps, and is not at fault.
    total = survey.n_lost + survey.n_read
    if survey.n_lost + survey.n_gaps * info.rate_hz > _MOST_SKIPPED * total:
        share = survey.n_lost / total
        yield Finding(
            "gaps",
            f"Samples were lost from all channels in {survey.n_gaps} gap(s), {100 * share:.2g}% "
            "of the time examined; each interval that holds a gap is skipped.",
            "Lower the sample rate, or use a faster disk or network.",
        )


def still_channels(survey: SampleSurvey, info: StreamInfo) -> dict[int, Finding]:
    """The channels that hold one constant value, throughout or for some of the time."""
    long = [b for b in survey.excerpts if b.raw.shape[1] >= _LEAST_STILL_SAMPLES]
    excerpts, found = long or survey.excerpts, {}
    for channel in range(info.n_channels):
        still = [b for b in excerpts if _is_constant(b.raw[channel])]
        # Recorders often begin with a few zeros.
        if len(still) == len(excerpts) or any(block is not excerpts[0] for block in still):
            when = f"at {still[0].first_sample / info.rate_hz:.1f} s"
            found[channel] = Finding(
                "dead_channel",
                f"Channel {channel} is dead: its samples do not change "
                f"{'at all' if len(still) == len(excerpts) else when}.",
                "Check that this receiver is powered and streaming, and raise its gain.",
            )
    return found


def _is_constant(raw: NDArray[Any]) -> bool:
    return bool((raw[1:] == raw[:-1]).all())


def level_faults(levels: dict[int, Levels]) -> dict[int, Finding]:
    """The channels that clip, or that barely move the converter."""
    found = {}
    for channel, level in levels.items():
        if level.clipped > _MOST_CLIPPED:
            found[channel] = Finding(
                "clipping",
                f"Channel {channel} is clipping: {100 * level.clipped:.3g}% of its samples are at "
                "the converter's limit, and the distortion cannot be cancelled.",
                f"Lower its gain by {10 if level.clipped > 0.1 else 5} dB, or add an attenuator.",
            )
        elif level.rms_steps < _LEAST_STEPS:
            more_db = min(20 * math.log10(_GOOD_STEPS / max(level.rms_steps, 1e-3)), 30)
            step_db = 5 * round(more_db / 5)
            found[channel] = Finding(
                "low_gain",
                f"Channel {channel} has too little gain: its signal is {level.rms_steps:.1f} steps "
                "of the converter (RMS), so rounding hides weak echoes.",
                f"Raise its gain by about {step_db} dB, and check its antenna and cable.",
            )
    return found


def duplicates(raw: NDArray[Any], alive: Sequence[int]) -> Finding | None:
    """Whether two channels are one and the same."""
    twins = next((p for p in combinations(alive, 2) if np.array_equal(raw[p[0]], raw[p[1]])), None)
    return twins and Finding(
        "identical_channels",
        f"{name_channels(twins)} are identical, so cancellation leaves nothing.",
        "Check that the same file or receiver was not given twice.",
    )
