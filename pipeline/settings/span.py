"""The span of time that ``export``, ``report`` and ``serve`` take from a run or a SITE."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

from pipeline.settings.base import Settings, duration, setting

_DAYS_AGO = {"today": 0, "yesterday": 1}
_length_s = duration(100 * 365 * 86_400)


def moment(given: Any) -> datetime:
    """An instant as people type one. With no zone it is UTC, and with no time, midnight."""
    from recordings.text.times import parse_moment

    now, text = datetime.now(UTC), str(given).strip()
    word, _, rest = text.lower().partition(" ")
    if text.lower() == "now":
        return now
    if text.lower().endswith(" ago"):
        return now - timedelta(seconds=_length_s(text[:-4]))
    if word in _DAYS_AGO:
        text = f"{now - timedelta(days=_DAYS_AGO[word]):%Y-%m-%d} {rest.upper()}".strip()
    elif re.match(r"\d\d?:\d\d", text):
        text = f"{now:%Y-%m-%d} {text}"
    found = parse_moment(text)
    return found if found.tzinfo else found.replace(tzinfo=UTC)


@dataclass(frozen=True, kw_only=True)
class SpanSettings(Settings):
    """Which times to take."""

    since: datetime | None = setting(
        None,
        moment,
        "Take rows from this time on, such as 2026-03-01, '2026-03-01 14:00+01:00' or yesterday. "
        "With no offset it is UTC.",
        key="from",
        metavar="TIME",
    )
    until: datetime | None = setting(
        None,
        moment,
        "Take rows before this time; a date alone is that day's start.",
        key="to",
        metavar="TIME",
    )
    length_s: float | None = setting(
        None,
        _length_s,
        "Take this long, such as 30min, 6h or 2d, up to the newest interval or to --to.",
        key="last",
        metavar="LENGTH",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.since and self.length_s:
            raise ValueError("--from and --last both say where to begin; give one of them")
        if self.since and self.until and self.since >= self.until:
            raise ValueError(
                f"--to {self.until} is not after --from {self.since}; "
                "a date alone is that day's start, so for one day give --to the next"
            )

    @property
    def given(self) -> bool:
        """Whether any limit is set."""
        return bool(self.since or self.until or self.length_s)
