"""The figures of a score. A float that is not known is NaN, and None in JSON."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Self

_DECIMALS, _PLACE_DECIMALS = 3, {"lat_deg": 5, "lon_deg": 5}


@dataclass(frozen=True, kw_only=True)
class _Figures:
    def as_json(self) -> dict[str, Any]:
        """The fields by name, rounded."""
        values = asdict(self)
        return values | {
            name: round(value, _PLACE_DECIMALS.get(name, _DECIMALS))
            if math.isfinite(value)
            else None
            for name, value in values.items()
            if isinstance(value, float)
        }

    @classmethod
    def from_json(cls, values: Mapping[str, Any]) -> Self:
        """The reverse of `as_json`. Other keys are passed over."""
        known = (each.name for each in fields(cls) if values.get(each.name) is not None)
        return cls(**{name: values[name] for name in known})

    @classmethod
    def of_label(cls, row: Any, targets: Sequence[Any]) -> Self:
        """From a stored label, whose ``target`` indexes things with an id and a callsign."""
        values = dict(zip(row.dtype.names, row.tolist(), strict=True))
        target = targets[row["target"]] if row["target"] >= 0 else None
        names = {"target": target and target.id, "callsign": target and target.callsign}
        return cls(**(values | names))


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


@dataclass(frozen=True, kw_only=True)
class AircraftFigures(_Figures):
    """One fused aircraft's target, if it has one, the share of it on that, and its errors."""

    aircraft_id: int
    target: str | None = None
    callsign: str | None = None
    matched: float = math.nan
    median_miss_m: float = math.nan
    median_height_miss_m: float = math.nan
    inside_95: float = math.nan


@dataclass(frozen=True, kw_only=True)
class PositionFigures(_Figures):
    """How well all the fused aircraft follow the truth."""

    aircraft: int = 0
    found: int = 0
    coverage: float = math.nan
    placed: int = 0
    ghosts: int = 0
    extra_fragments: int = 0
    median_miss_m: float = math.nan
    median_height_miss_m: float = math.nan
    inside_95: float = math.nan
    time_offset_s: float = math.nan
    offset_removed: bool = False


@dataclass(frozen=True, kw_only=True)
class MastFigures(_Figures):
    """Where the truth puts a transmitter. `status` is confirmed, moved, found or unresolved."""

    name: str
    status: str
    reason: str | None = None
    lat_deg: float = math.nan
    lon_deg: float = math.nan
    height_m: float = math.nan
    error_95_m: float = math.nan
    ellipse_major_m: float = math.nan
    ellipse_minor_m: float = math.nan
    ellipse_angle_deg: float = math.nan
    from_listed_m: float = math.nan
    aircraft: int = 0
    time_offset_s: float = math.nan
    delay_m: float = math.nan


@dataclass(frozen=True, kw_only=True)
class ArrayFigures(_Figures):
    """How an array differs from its layout. `status` is confirmed, corrected or unresolved."""

    status: str
    reason: str | None = None
    heading_deg: float = math.nan
    sigma_heading_deg: float = math.nan
    mirrored: bool = False
    phases_deg: list[float] = field(default_factory=list)
    sigma_phase_deg: float = math.nan
    gains_db: list[float] = field(default_factory=list)
    aircraft: int = 0
