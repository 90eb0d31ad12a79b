"""Settings of a simulated scene. Those left unset keep the simulated receiver's values."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pipeline.settings.base import (
    Choice,
    Settings,
    Several,
    integer,
    keys_of,
    number,
    positive,
    setting,
    switch,
    text,
)
from pipeline.settings.config import Config
from pipeline.settings.config_file import check_keys, normal_keys
from pipeline.settings.shared import SeedSettings, TuningSettings

_MAX_COURSES = 1000


@dataclass(frozen=True, kw_only=True)
class SceneFileSettings(Settings):
    """Keys that a scene file or a Python call may hold, but that have no flags."""

    def __post_init__(self) -> None:
        try:
            super().__post_init__()
        except ValueError as error:
            flag, _, problem = str(error).partition(" ")
            raise ValueError(f"{flag.removeprefix('--').replace('-', '_')} {problem}") from None


@dataclass(frozen=True, kw_only=True)
class AircraftSettings(SceneFileSettings):
    """One ``[[aircraft]]`` table. The fields are those of `hardware.simulated.Aircraft`."""

    name: str | None = setting(None, text, "Its name in the truth.")
    east_m: float | None = setting(None, number(-1e6, 1e6), "Its start, east of the receiver.")
    north_m: float | None = setting(None, number(-1e6, 1e6), "Its start, north of the receiver.")
    up_m: float | None = setting(None, number(1, 1e5), "Its height above the receiver.")
    speed_mps: float | None = setting(None, number(0, 1e3), "Its speed.")
    course_deg: float | None = setting(None, number(-360, 720), "Its first course.")
    turn_deg_s: float | None = setting(None, number(-20, 20), "Its rate of turn, clockwise.")
    snr_db: float | None = setting(None, number(-20, 70), "Its echo's SNR over one second.")


class _Span(Several):
    """A low and a high value, or one value for both."""

    def __call__(self, value: Any) -> tuple[Any, ...]:
        return super().__call__(value if isinstance(value, list | tuple) else (value, value))


def _aircraft(value: Any) -> int | tuple[AircraftSettings, ...]:
    if isinstance(value, list | tuple) and all(isinstance(v, AircraftSettings) for v in value):
        return tuple(value)
    count: int = integer(0, 200)(value)
    return count


def _courses(value: Any) -> tuple[float, ...]:
    courses = value if isinstance(value, list | tuple) else [value]
    if not 1 <= len(courses) <= _MAX_COURSES:
        raise ValueError(f"must be a list of 1 to {_MAX_COURSES} courses")
    return tuple(map(number(-360, 720), courses))


@dataclass(frozen=True, kw_only=True)
class SceneSettings(Settings):
    """What both kinds of scene have."""

    kind: str = setting(
        "radar",
        Choice("radar", "emitter"),
        "Aircraft seen by a radar, or a transmitter heard from a moving array.",
    )
    seconds: float | None = setting(
        None, positive(86_400), "Length of the recording.  [default: 60; 120 for an emitter]"
    )
    waveform: str = setting(
        "fm",
        Choice("fm", "ofdm", "tone", "noise", "pulse"),
        "For a radar, music (fm) or a signal like DAB (ofdm); an emitter sends any but ofdm.",
    )
    snr_db: tuple[float, float] | None = setting(
        None,
        _Span(number(-60, 70), number(-60, 70)),
        "Span of the echoes' SNR over one second; an emitter's SNR is its middle.  "
        "[default: 20 30; 10 for an emitter]",
        metavar="LOW HIGH",
    )
    elements: int | None = setting(
        None, integer(1, 16), "Surveillance antennas, on a ring.  [default: 1; 5 for an emitter]"
    )


@dataclass(frozen=True, kw_only=True)
class RadarSceneSettings(Settings):
    """The aircraft that a simulated radar sees, and its receiver's faults."""

    pauses: bool = setting(True, switch, "Give the FM programme quiet and silent seconds.")
    aircraft: int | tuple[AircraftSettings, ...] = setting(
        6, _aircraft, "How many aircraft to place at random."
    )
    reach_km: float | None = setting(
        None, positive(400), "How far away they start, at most.  [default: 85 for FM, 30 for OFDM]"
    )
    direct_db: float | None = setting(
        None, number(-40, 70), "Direct signal over noise in a surveillance channel.", metavar="DB"
    )
    bits: str | None = setting(None, Choice("8", "16"), "Bits in each of I and Q.")
    offset: float | None = setting(
        None, number(-1e9, 1e9), "How late the surveillance channels start.", metavar="SAMPLES"
    )
    slip: tuple[float, float] | None = setting(
        None,
        Several(number(0), number(-1e9, 1e9)),
        "At this time the surveillance channels lose this many samples.",
        metavar="SECONDS SAMPLES",
    )


@dataclass(frozen=True, kw_only=True)
class EmitterSceneSettings(SceneFileSettings):
    """A simulated transmitter, and the drive of the array that takes its bearings."""

    array: str | None = setting(
        None, text, "Antenna layout.  [default: a ring, with 0.4 wavelengths between neighbours]"
    )
    signal_offset_hz: float | None = setting(
        None,
        number(),
        "The emitter's frequency less the centre frequency.  [default: an eighth of the rate]",
        key="signal_offset",
    )
    phase_error_deg: float | None = setting(
        None, number(0, 360), "Standard deviation of the channels' unknown phases."
    )
    origin: tuple[float, float] = setting(
        (51.75, -1.25),
        Several(number(-85, 85), number(-180, 180)),
        "Latitude and longitude of the drive's start.",
    )
    speed_mps: float | None = setting(None, number(0, 350), "The vehicle's speed.")
    courses_deg: tuple[float, ...] | None = setting(
        None, _courses, "The vehicle's courses, each held equally long."
    )
    turn_rate_dps: float | None = setting(None, positive(360), "How fast the vehicle turns.")
    transmitter_m: tuple[float, float] | None = setting(
        None,
        Several(number(-1e6, 1e6), number(-1e6, 1e6)),
        "The transmitter's start, east and north of the vehicle's.",
    )
    transmitter_mps: tuple[float, float] | None = setting(
        None,
        Several(number(-350, 350), number(-350, 350)),
        "The transmitter's velocity, east and north.",
    )


#: Every group that ``simulate`` takes. No key is in two of them.
SIMULATE_SETTINGS: tuple[type[Settings], ...] = (
    SceneSettings,
    RadarSceneSettings,
    EmitterSceneSettings,
    TuningSettings,
    SeedSettings,
)


def parse_scene(values: Mapping[str, Any]) -> Config:
    """Check a scene's keys, from a file, flags or keywords, as `SIMULATE_SETTINGS`."""
    values = normal_keys(values)
    check_keys(values, keys_of(*SIMULATE_SETTINGS), "the scene")
    if isinstance(tables := values.get("aircraft"), list | tuple):
        values["aircraft"] = [_aircraft_table(table, n) for n, table in enumerate(tables, 1)]
    config = Config.parse(values, SIMULATE_SETTINGS)
    kind = config[SceneSettings].kind
    other = "emitter" if kind == "radar" else "radar"
    foreign = keys_of(EmitterSceneSettings if kind == "radar" else RadarSceneSettings)
    if misplaced := sorted(config.stated & foreign):
        raise ValueError(
            f"the scene's kind is {kind}, which has no setting named {misplaced[0]}; "
            f"leave it out, or give --kind {other}"
        )
    return config


def _aircraft_table(table: Any, place: int) -> AircraftSettings:
    where = f"the scene's aircraft {place}"
    if not isinstance(table, Mapping) or None in (table.get("east_m"), table.get("north_m")):
        raise ValueError(f"{where} must be an [[aircraft]] table with east_m and north_m")
    check_keys(table, keys_of(AircraftSettings), where)
    try:
        return AircraftSettings.pick(table)
    except ValueError as error:
        raise ValueError(f"{where}: {error}") from None
