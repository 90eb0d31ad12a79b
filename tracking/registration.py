"""Lay tracks over the truth, when the two may differ by a steady offset in time and range."""

from collections.abc import Sequence
from dataclasses import dataclass

from tracking import metrics
from tracking.metrics import Floats, Gate, Match, Offset

# Both are empirical guards against a chance fit, at the cost of leaving some true offsets in.
_FEW_TARGETS = 2  # with more, the offset must put tracks on at least two of them
_WORTHWHILE_GAIN = 1.1  # in the number of rows that are on a target


@dataclass(frozen=True, slots=True)
class Registration:
    """Each track's target, and the steady offset between them.

    Attributes
    ----------
    matches
        One for each track.
    fitted
        The offset and its standard deviation; None if no track matches.
    removed
        What was taken off before matching: the fitted offset, or none.
    """

    matches: list[Match]
    fitted: tuple[Offset, Offset] | None
    removed: Offset


def register(
    tracks: Sequence[Floats], truths: Sequence[Floats], gate: Gate, max_time_offset_s: float
) -> Registration:
    """Match tracks to targets.

    The offset is removed before matching only where it is too large to match through, and only if
    it brings most of the tracks onto several targets, which chance would not.

    Parameters
    ----------
    tracks, truths : sequence of ndarray, shape (n, 3) each
        Rows of time [s], bistatic range [m] and Doppler [Hz]. A truth may have more columns.
    gate
        A track is on a target within this range [m] and Doppler [Hz].
    max_time_offset_s
        The largest clock error to look for [s].
    """

    def matched(offset: Offset) -> list[Match]:
        return [metrics.match(track, truths, gate, offset) for track in tracks]

    plain = matched(Offset())
    rough = metrics.search_offset(tracks, truths, gate, max_time_offset_s)
    if fitted := metrics.fit_offset(tracks, truths, gate, rough):
        offset, _ = fitted
        shifted = matched(offset)
        if is_worth_removing(plain, shifted, len(truths)):
            return Registration(shifted, fitted, offset)
    return Registration(plain, metrics.fit_offset(tracks, truths, gate, Offset()), Offset())


def is_worth_removing(plain: Sequence[Match], shifted: Sequence[Match], n_targets: int) -> bool:
    """Whether an offset brings most rows onto several targets, and many more than lie on them."""
    before, after = (sum(m.on.sum() for m in matches) for matches in (plain, shifted))
    several = len({m.target for m in shifted} - {-1}) > 1 or n_targets <= _FEW_TARGETS
    n_rows = sum(len(m.on) for m in plain)
    return bool(several and after > max(_WORTHWHILE_GAIN * before, n_rows / 2))
