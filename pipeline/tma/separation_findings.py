"""What the separation of a log found, in whole sentences."""

from datetime import datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.console.wording import count
from pipeline.tma.findings import seconds
from recordings.bearing_tables import BearingMeta
from tracking.geodesy import Floats, LocalFrame
from tracking.transmitters.separation import NOISE, REFLECTED, STRAY, Separation
from tracking.transmitters.stretches import stretches

ALL_NOISE = (
    "Every bearing looks like noise, so do not trust this result. Check the frequency, the "
    "antennas, and that the receiver was in sync."
)
#: How many stretches are spelt out, and the share of one that is as good as all of it.
_STRETCHES_TOLD, _NEARLY_ALL = 5, 0.9


def split_findings(
    found: Separation, wanted: int | None, names: tuple[str, ...]
) -> tuple[str, ...]:
    """What holds for all the transmitters of a log. `names` is empty if there is but one."""
    said, total = [], len(found.positions_m)
    if names:
        counts = np.bincount(found.label[found.label >= 0])
        shares = ", ".join(f"{name} has {n}" for name, n in zip(names, counts, strict=True))
        remedy = " If that number is wrong, give --transmitters." * (wanted is None)
        said.append(f"The bearings are of {total} transmitters: {shares}.{remedy}")
    if wanted is not None and total < wanted:
        said.append(f"The bearings show only {total} of the {wanted} transmitters stated.")
    if found.may_be_several:
        said.append(
            "The bearings keep jumping, as with strong multipath, but were taken as one target's. "
            "If they are of several transmitters, give their number with --transmitters."
        )
    if found.may_be_ghosts:
        said.append(
            "Two stations cannot show which bearings belong together when transmitters send at "
            "once, so these places may be the wrong crossings. Add a third station, or move one."
        )
    return tuple(said)


def left_out_findings(
    rows: NDArray[Any], label: NDArray[np.intp], reflectors_m: Floats, meta: BearingMeta
) -> tuple[str, ...]:
    """How many of a log's rows were left out, why, and when."""
    if label.min() >= 0:
        return ()
    spans = stretches(rows["sensor"], label)
    reasons = {
        NOISE: "are noise: there was no signal, or the receiver had lost sync",
        STRAY: "point at no transmitter, as with multipath or lost sync",
        REFLECTED: f"seem to be reflections{_reflector(reflectors_m, meta)}",
    }
    said = []
    for code, reason in reasons.items():
        own = [span for kind, span in spans if kind == code]
        if number := int(np.sum(label == code)):
            said.append(
                f"Left out {count(number, 'bearing')} of {len(rows)}{_times(rows, own, meta)}. "
                f"{'They' if number > 1 else 'Such bearings'} {reason}."
            )
    return tuple(said)


def _reflector(places_m: Floats, meta: BearingMeta) -> str:
    remedy = "; if that is a transmitter, give their number with --transmitters"
    if len(places_m) != 1:
        return ""
    if meta.origin:
        lat, lon = LocalFrame(*meta.origin).from_map(*places_m[0])
        return f" from {float(lat):.4f}, {float(lon):.4f}{remedy}"
    return f" from east {places_m[0, 0]:.0f} m, north {places_m[0, 1]:.0f} m{remedy}"


def _times(rows: NDArray[Any], spans: list[NDArray[np.intp]], meta: BearingMeta) -> str:
    """The longest stretches, in time order."""
    longest = sorted(spans, key=len, reverse=True)[:_STRETCHES_TOLD]
    told = [_span(rows, span, meta) for span in sorted(longest, key=min)]
    more = f", and {len(spans) - len(told)} shorter stretches" * (len(spans) > len(told))
    return f": {', '.join(told)}{more}" if told else ", here and there"


def _span(rows: NDArray[Any], span: NDArray[np.intp], meta: BearingMeta) -> str:
    ends_s, sensor = rows["time_s"][span[[0, -1]]].tolist(), rows["sensor"][span[0]]
    whole = len(span) >= _NEARLY_ALL * np.sum(rows["sensor"][span[0] : span[-1] + 1] == sensor)
    text = "most " * (not whole) + "from {} to {}".format(*map(seconds, ends_s))
    if meta.start_utc:
        start = datetime.fromisoformat(meta.start_utc)
        text += " ({:%H:%M:%S} to {:%H:%M:%S} UTC)".format(
            *(start + timedelta(0, s) for s in ends_s)
        )
    return text + f" at {meta.sensors[sensor][:40]!r}" * (len(meta.sensors) > 1)
