"""The facts in the headers of the radar path's files."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

from recordings.facts import Facts
from recordings.stage_file import Header
from recordings.stations import DirectPath, Station, direct_paths_of, listed_stations


@dataclass(frozen=True, kw_only=True)
class RunFacts(Facts):
    """What any stage file may say of its run, also of imported detections. None means not known.

    Attributes
    ----------
    site
        The receiver's latitude [deg], longitude [deg] and height [m], as the source states it.
    frequency_hz, rate_hz
        The station's carrier and sample rate, after tuning. Imported detections have no rate.
    cpi_s, step_s
        An interval's length, and the time from one to the next.
    notch_hz
        Half the width of the blind zone at zero Doppler.
    """

    description: str = ""
    start_utc: str | None = None
    site: tuple[float, float, float] | None = None
    frequency_hz: float | None = None
    rate_hz: float | None = None
    cpi_s: float | None = None
    step_s: float | None = None
    n_surveillance: int | None = None
    max_range_m: float | None = None
    max_doppler_hz: float | None = None
    notch_hz: float | None = None


@dataclass(frozen=True, kw_only=True)
class MapAxes(Facts):
    """The middle of a stored map's first cell, and the cells' spacing."""

    first_range_m: float
    range_step_m: float
    first_doppler_hz: float
    doppler_step_hz: float


@dataclass(frozen=True, slots=True)
class Origin:
    """How to open a run's recording again: its absolute paths, and the settings that read them.

    There are no paths for a live stream or for arrays in memory.
    """

    paths: tuple[str, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, header: Header) -> Self | None:
        """A header's origin; None if its run was not made from samples."""
        stored = header.meta.get("recording")
        return None if stored is None else cls(tuple(stored["paths"]), stored["settings"])


@dataclass(frozen=True, kw_only=True)
class ReplayFacts(Facts):
    """The source, the band taken from it, and its intervals. `RunFacts` explains the shared fields.

    Attributes
    ----------
    shift_hz, decimation
        The station's offset from the source's centre, and the source's rate over `rate_hz`.
    duration_s
        The source's length; None for a live one.
    first_sample
        Where the first interval starts, at `rate_hz`.
    opening_slip
        The time [s] and size [source's samples] of a slip before `first_sample`.
    stations, direct_paths
        The carrier's transmitters if they were listed, and how they arrive if there are several.
    """

    description: str
    recording: Origin
    start_utc: str | None
    site: tuple[float, float, float] | None
    sample_type: str
    source_rate_hz: float
    duration_s: float | None
    n_surveillance: int
    frequency_hz: float
    shift_hz: float
    decimation: int
    rate_hz: float
    cpi_s: float
    step_s: float
    first_sample: int = 0
    opening_slip: tuple[float, float] | None = None
    stations: tuple[Station, ...] = ()
    direct_paths: tuple[DirectPath, ...] = ()

    @classmethod
    def of(cls, header: Header) -> Self:
        return replace(
            super().of(header),
            recording=Origin.of(header) or Origin(),
            stations=listed_stations(header),
            direct_paths=direct_paths_of(header),
        )


@dataclass(frozen=True, kw_only=True)
class CancelFacts(Facts):
    """The map's extent, and where the stored blocks and lags lie in an interval [samples]."""

    max_range_m: float
    max_doppler_hz: float
    notch_hz: float
    block_samples: int
    first_block_sample: int
    merged_blocks: bool
    first_lag: int
