"""The words for each trouble that a run met and mended. These are facts, and not faults."""

import math
from collections.abc import Sequence

from numerics.codes import ReferenceKind
from pipeline.console.wording import count
from pipeline.inspection.tally import Histogram, SiteTally

#: Spans of bistatic range [m].
Ranges = Sequence[tuple[float, float]]

_STRAY_SHARE = 0.1  # of the intervals; a silent second in twelve may mislead a remedy's test
_NEVER_STRAY = 300  # intervals: five minutes of FM matter in a run of any length
_LEAST_WANDER_DEG = 0.3  # its sidebands are 46 dB under the direct signal
_LEAST_DRIFT_PPM = 0.1
_RANGES_NAMED = 3
_REFERENCE_REMEDIES = {
    ReferenceKind.RECEIVED: "cleaned",
    ReferenceKind.EQUALISED: "equalised",
    ReferenceKind.LIMITED: "limited",
    ReferenceKind.REBUILT: "rebuilt",
}


def describe_troubles(tally: SiteTally, persistent_ranges_m: Ranges = ()) -> dict[str, str]:
    """A line for each trouble, by its heading. Figures are medians of the intervals that had it."""
    lines = {
        "Clock": _clock(tally),
        "Reference": _reference(tally),
        **_gain(tally),
        "Far clutter": _mended(
            tally,
            tally.far_clutter_won_db,
            f"as far as {tally.far_clutter_m.median / 1e3:.0f} km; cancelled",
        ),
        "Interference": _mended(tally, tally.interference_won_db, "another transmitter; removed"),
        "Sparks": _mended(tally, tally.impulses_won_db, "bursts of noise; blanked"),
        "Turbines": _mended(tally, tally.turbines_won_db, "their sidelobes nearby; subtracted"),
        "Strong echoes": _mended(tally, tally.echoes_won_db, "subtracted"),
        "False echoes": _persistent(persistent_ranges_m),
    }
    return {heading: text for heading, text in lines.items() if text}


def some_of(part: int, whole: int) -> str:
    """``3 of 8 intervals``."""
    return f"{part} of {count(whole, 'interval')}"


def _recurs(seen: Histogram, n_intervals: int) -> bool:
    """Whether something showed in more than a stray interval."""
    least = max(_STRAY_SHARE * n_intervals, 2 if n_intervals > 2 else 1)
    return len(seen) >= min(least, _NEVER_STRAY)


def _mended(tally: SiteTally, won_db: Histogram, what: str) -> str | None:
    if not _recurs(won_db, tally.n_cancelled):
        return None
    return f"{what} in {some_of(len(won_db), tally.n_cancelled)}, {won_db.median:.1f} dB won"


def _clock(tally: SiteTally) -> str | None:
    ppm = tally.clock_ppm
    if not _recurs(ppm, tally.n_processed):
        return None
    low, high = ppm.quantile(0.02), ppm.quantile(0.98)
    size = f"{abs(ppm.median):.2f} ppm {'slow' if ppm.median < 0 else 'fast'}"
    if high - low >= _LEAST_DRIFT_PPM:
        size += f", drifting over {high - low:.1f} ppm"
    return f"separate, {size}; corrected in {some_of(len(ppm), tally.n_processed)}"


def _reference(tally: SiteTally) -> str | None:
    if not tally.reference_kinds:
        return None
    kind = tally.reference_kinds.most_common(1)[0][0]
    trouble, remedy = "noise", _REFERENCE_REMEDIES[kind]
    if 2 * len(tally.multipath_db) >= len(tally.reference_won_db):
        trouble = f"multipath of {tally.multipath_db.median:.0f} dB"
        remedy = "equalised and limited" if kind == ReferenceKind.LIMITED else remedy
    return _mended(tally, tally.reference_won_db, f"{trouble}; {remedy}")


def _gain(tally: SiteTally) -> dict[str, str | None]:
    """Hum and wander are divided out together, so they share their decibels."""
    if not _recurs(tally.gain_won_db, tally.n_cancelled):
        return {}
    parts = []
    if _recurs(tally.hum_dbc, tally.n_cancelled):
        parts.append(f"{tally.mains_hz.median:.0f} Hz hum at {tally.hum_dbc.median:.0f} dBc")
    if tally.wander_deg.median >= _LEAST_WANDER_DEG:
        parts.append(f"phase wander of {tally.wander_deg.median:.1f}°")
    what = f"{' and '.join(parts) or 'unsteady'}; divided out"
    lines = {"Channel gain": _mended(tally, tally.gain_won_db, what)}
    if (blind_m := tally.blind_range_m.median) > 0:
        lines["Blind zone"] = (
            f"the division weakens echoes within {blind_m / 1e3:.1f} km of range zero"
        )
    return lines


def _persistent(ranges_m: Ranges) -> str | None:
    if not ranges_m:
        return None
    named = [
        f"{math.floor(low / 1e3)} to {math.ceil(high / 1e3)} km"
        for low, high in ranges_m[:_RANGES_NAMED]
    ]
    if more := len(ranges_m) - len(named):
        named.append(f"{more} more")
    return f"persist at {', '.join(named)} (turbines or a road?); tracks there need more evidence"
