"""The figures of a score. A float that is not known is NaN, and None in JSON."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any, Self

_DECIMALS = 3


@dataclass(frozen=True, kw_only=True)
class _Figures:
    def as_json(self) -> dict[str, Any]:
        """The fields by name, rounded."""
        values = asdict(self)
        return values | {
            name: round(value, _DECIMALS) if math.isfinite(value) else None
            for name, value in values.items()
            if isinstance(value, float)
        }

    @classmethod
    def from_json(cls, values: Mapping[str, Any]) -> Self:
        """The reverse of `as_json`. Other keys are passed over."""
        known = (each.name for each in fields(cls) if values.get(each.name) is not None)
        return cls(**{name: values[name] for name in known})


@dataclass(frozen=True, kw_only=True)
class TrackFigures(_Figures):
    """One track's aircraft, if it has one, the share of it that lies on that, and its errors."""

    track_id: int
    target: str | None = None
    matched: float = math.nan
    range_rms_m: float = math.nan
    doppler_rms_hz: float = math.nan
    position_median_m: float = math.nan
    callsign: str | None = None


@dataclass(frozen=True, kw_only=True)
class ScoreFigures(_Figures):
    """How well all the tracks follow the truth. docs/score.md defines each figure."""

    aircraft: int = 0
    found: int = 0
    coverage: float = math.nan
    tracks: int = 0
    unmatched_tracks: int = 0
    extra_fragments: int = 0
    range_rms_m: float = math.nan
    doppler_rms_hz: float = math.nan
    position_median_m: float = math.nan
    gospa_m: float = math.nan
    gospa_localisation_m: float = math.nan
    gospa_missed_m: float = math.nan
    gospa_false_m: float = math.nan
    time_offset_s: float = math.nan
    sigma_time_offset_s: float = math.nan
    range_offset_m: float = math.nan
    sigma_range_offset_m: float = math.nan
    offset_removed: bool = False
