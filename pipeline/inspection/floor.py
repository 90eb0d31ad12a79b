"""The words for the noise floor that remains, and the findings about a map that is blind."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from numerics.codes import FloorLimit
from pipeline.inspection.tally import BLIND_FLOOR_DB, QUIET_FLOOR_DB, SiteTally
from pipeline.inspection.troubles import some_of
from pipeline.settings.radar import CancelSettings, MapSettings, ReplaySettings
from recordings.findings import Finding
from recordings.radar_tables import Status

#: The heading of the floor's line.
FLOOR = "Noise floor"

_BLIND_SHARE = 1 / 3  # of the intervals; tracks do not outlast so many misses
_LEAST_CANCELLATION_DB = 3.0  # half of the power
_MUCH_COHERENCE = 0.75  # one tap would then take 6 dB
_COHERENT_CANCELLATION_DB = 10.0  # channels that cancel so well are in step, with a lock or without
_BLIND_CODES = ("mostly_skipped", "unlocked", "not_cancelled", "high_floor")
#: Faults of a recording that leave the floor of its other intervals as it was.
_HARMLESS_TO_FLOOR = ("slips", "gaps", "invalid_samples", "too_short", "wrong_rate")

#: Each limit's name, and what can be done about it.
_LIMITS = {
    FloorLimit.UNKNOWN: (
        "no one cause",
        "shield the surveillance antenna from the transmitter, and fix both receivers' gains",
    ),
    FloorLimit.REFERENCE: (
        "noise or distortion in the reference",
        "aim the reference antenna at the transmitter and raise its gain short of clipping, "
        "or shield the surveillance antenna from the transmitter",
    ),
    FloorLimit.CHANNEL: (
        "hum, phase noise or a clock",
        "turn off automatic gain and dithering, give the receivers clean power or one clock, "
        "and shield the surveillance antenna from the transmitter",
    ),
    FloorLimit.INTERFERENCE: (
        "interference",
        "choose another station, turn the surveillance antenna, or use several to null it",
    ),
    FloorLimit.IMPULSES: (
        "sparks or other bursts",
        "move the surveillance antenna away from power lines, motors and switching supplies",
    ),
    FloorLimit.CLUTTER: (
        "the direct signal or clutter",
        "try a larger --clutter-range-km or --clutter-doppler, or tilt the antenna upwards",
    ),
    FloorLimit.ECHOES: (
        "strong echoes",
        "turn the surveillance antenna away from near traffic, or try a larger --max-range-km "
        "or --max-doppler so that those echoes can be subtracted",
    ),
}
_NO_CANCELLER = "--canceller none"


@dataclass(frozen=True, slots=True)
class RemediesOff:
    """The flags that switched a remedy off, each with the limit that this may leave."""

    flags: tuple[tuple[str, FloorLimit], ...] = ()

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "RemediesOff":
        """From settings by configuration key, as a stage file's header has them."""
        cancel = CancelSettings.pick(settings)
        switches = (
            (cancel.canceller != "none", _NO_CANCELLER, FloorLimit.CLUTTER),
            (ReplaySettings.pick(settings).follow_clock, "--no-follow-clock", FloorLimit.CHANNEL),
            (cancel.clean_reference, "--no-clean-reference", FloorLimit.REFERENCE),
            (cancel.follow_gain, "--no-follow-gain", FloorLimit.CHANNEL),
            (cancel.extend_clutter, "--no-extend-clutter", FloorLimit.CLUTTER),
            (cancel.remove_interference, "--no-remove-interference", FloorLimit.INTERFERENCE),
            (cancel.blank_impulses, "--no-blank-impulses", FloorLimit.IMPULSES),
            (MapSettings.pick(settings).search_again, "--no-search-again", FloorLimit.ECHOES),
        )
        return cls(tuple((flag, limit) for is_on, flag, limit in switches if not is_on))

    @property
    def cancellation(self) -> bool:
        """Whether no clutter is cancelled at all."""
        return any(flag == _NO_CANCELLER for flag, _ in self.flags)

    def advice(self, limit: FloorLimit, otherwise: str | None = None) -> str:
        """What to do about a limit, as a clause."""
        own = [flag for flag, leaves in self.flags if leaves == limit]
        general = otherwise or _LIMITS[limit][1]
        if not self.flags:
            return general
        leave_out = f"leave out {' and '.join(own or [flag for flag, _ in self.flags])}"
        return leave_out if own else f"{leave_out}, or {general}"


def describe_floor(tally: SiteTally, off: RemediesOff, *, mapped: bool = True) -> dict[str, str]:
    """The floor's line, and one of advice if it is raised but not blind. Empty if not measured.

    `mapped` is whether the intervals went as far as the map, where strong echoes are subtracted.
    """
    if not len(tally.floor_db):
        return {}
    level = f"{tally.floor_db.median:.1f} dB over the receiver's own"
    if tally.floor_db.median < QUIET_FLOOR_DB:
        return {FLOOR: f"{level}, which is the limit"}
    limit = _usual(tally.limits)
    lines = {FLOOR: f"{level}; limited by {_LIMITS[limit][0]}"}
    if limit == FloorLimit.ECHOES and not mapped:
        lines[FLOOR] += ", which caf subtracts"
    elif not _high_floor(tally, off, mapped):
        lines["To lower it"] = off.advice(limit)
    return lines


def floor_limit(tally: SiteTally) -> str:
    """What sets the floor, in a few words; empty if that was not measured."""
    if not len(tally.floor_db):
        return ""
    if tally.floor_db.median < QUIET_FLOOR_DB and not tally.blind_limits:
        return "the receiver's noise"
    return _LIMITS[_usual(tally.limits)][0]


def find_blindness(tally: SiteTally, off: RemediesOff, *, mapped: bool = True) -> list[Finding]:
    """Why the maps show little or nothing, whatever is in the sky."""
    in_maps = _unlocked(tally, off) or _not_cancelled(tally, off) or _high_floor(tally, off, mapped)
    return [finding for finding in (_mostly_skipped(tally, off), in_maps) if finding]


def with_blindness(faults: Sequence[Finding], blindness: Sequence[Finding]) -> list[Finding]:
    """A recording's `faults`, and then the `blindness` of its maps unless they explain it.

    Any blindness among `faults` was judged from other intervals, and gives way.
    """
    causes = [fault for fault in faults if fault.code not in _BLIND_CODES]
    if any(cause.code not in _HARMLESS_TO_FLOOR for cause in causes):
        return causes
    skipping_explained = any(cause.code in ("slips", "gaps", "invalid_samples") for cause in causes)
    return causes + [
        f for f in blindness if not (skipping_explained and f.code == "mostly_skipped")
    ]


def _usual(limits: Counter[FloorLimit]) -> FloorLimit:
    """The commonest limit of a raised floor."""
    named = (limit for limit, _ in limits.most_common() if limit != FloorLimit.RECEIVER)
    return next(named, FloorLimit.UNKNOWN)


def _sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:]}."


def _mostly_skipped(tally: SiteTally, off: RemediesOff) -> Finding | None:
    total = tally.statuses.total()
    if 2 * tally.n_processed >= total:
        return None
    worst = max((s for s in Status if s >= Status.SLIP), key=tally.statuses.__getitem__)
    if worst == Status.GAP:
        why, remedy = (
            "samples were missing",
            "lower the sample rate, or raise --threads or --buffer",
        )
    elif worst == Status.INVALID:
        why, remedy = "samples were constant or invalid", "check the receivers and --format"
    else:
        why = "the channels did not keep step"
        remedy = "lower the sample rate, and give each receiver its own USB port"
        remedy = off.advice(FloorLimit.CHANNEL, remedy)
    seen = f"The radar is blind in {some_of(total - tally.n_processed, total)}, mostly as {why}."
    return Finding("mostly_skipped", seen, _sentence(remedy))


def _unlocked(tally: SiteTally, off: RemediesOff) -> Finding | None:
    n_unlocked = tally.statuses[Status.UNLOCKED]
    if 2 * n_unlocked <= tally.n_processed:
        return None
    if not tally.cancellation_db.median - tally.uncopied_db < _COHERENT_CANCELLATION_DB:
        return None
    remedy = "check that both antennas hear the same station, and try a larger --max-offset"
    return Finding(
        "unlocked",
        f"The channels showed no common signal in {some_of(n_unlocked, tally.n_processed)}, "
        "so the map is probably blind.",
        _sentence(off.advice(FloorLimit.CHANNEL, remedy)),
    )


def _not_cancelled(tally: SiteTally, off: RemediesOff) -> Finding | None:
    reached_db, coherence = tally.cancellation_db.median, tally.coherence.median
    if not (reached_db < _LEAST_CANCELLATION_DB and coherence > _MUCH_COHERENCE):
        return None
    return Finding(
        "not_cancelled",
        f"The map is blind: the direct signal is {coherence:.0%} of the surveillance channel, "
        f"and cancellation takes away only {max(reached_db, 0):.1f} dB.",
        _sentence(off.advice(FloorLimit.CLUTTER, _LIMITS[FloorLimit.CHANNEL][1])),
    )


def _high_floor(tally: SiteTally, off: RemediesOff, mapped: bool) -> Finding | None:
    n_blind, n_measured = tally.blind_limits.total(), len(tally.floor_db)
    if not n_blind or n_blind < max(_BLIND_SHARE * n_measured, min(n_measured, 2)):
        return None
    limit = _usual(tally.blind_limits)
    if limit == FloorLimit.ECHOES and not mapped:
        return None
    level_db = max(tally.floor_db.quantile(1 - n_blind / n_measured / 2), BLIND_FLOOR_DB)
    return Finding(
        "high_floor",
        f"The map is blind to all but strong echoes: in {some_of(n_blind, n_measured)} its floor "
        f"is about {level_db:.0f} dB over the receiver's own noise, "
        f"limited by {_LIMITS[limit][0]}.",
        _sentence(off.advice(limit)),
    )
