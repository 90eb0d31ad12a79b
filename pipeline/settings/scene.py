"""Settings of a simulated scene. Those left unset keep the simulated receiver's values."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pipeline.settings.base import (
    Choice,
    Settings,
    Several,
    duration,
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
from pipeline.settings.shared import SeedSettings, TuningSettings, place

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
        None, duration(86_400), "Length of the recording.  [default: 60; 120 for an emitter]"
    )
    waveform: str = setting(
        "fm",
        Choice("fm", "dab", "ofdm", "tone", "noise", "pulse"),
        "For a radar: music (fm), DAB (dab) or unframed OFDM (ofdm). An emitter sends "
        "fm or the last three.",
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

    stations: str | None = setting(
        None,
        text,
        "Several transmitters: how many, or a stations file. FM stations share a wide band, and "
        "DAB's masts one frequency.",
        metavar="N|FILE",
    )
    mast_delay_us: float | None = setting(
        None,
        number(0, 200),
        "The most by which a network's mast holds its signal back.  [default: 0]",
        key="mast_delay",
        metavar="MICROSECONDS",
    )
    rx: tuple[float, float, float] | None = setting(
        None,
        place,
        "Receiver position in degrees and metres.  [default: 52 5.5 30]",
        metavar="LAT LON HEIGHT",
    )
    pauses: bool = setting(True, switch, "Give the FM programme quiet and silent seconds.")
    aircraft: int | tuple[AircraftSettings, ...] = setting(
        6, _aircraft, "How many aircraft to place at random."
    )
    reach_km: float | None = setting(
        None, positive(400), "How far away they start, at most.  [default: 85 for FM, else 30]"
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
    strong_db: float | None = setting(
        None,
        number(-20, 80),
        "SNR of the two nearest aircraft over one second.",
        key="strong",
        metavar="DB",
    )
    clutter_reach_km: float | None = setting(
        None, positive(1000), "The bistatic range within which clutter lies.  [default: 30]"
    )
    rooftop: bool = setting(
        False,
        switch,
        "Two stock dongles on a roof: --hum -40 --phase-noise 10 --reference-multipath -15 "
        "--fading --clock-ppm 0.7 --offset 9000, unless those are given.",
    )


@dataclass(frozen=True, kw_only=True)
class TroubleSettings(Settings):
    """What a real site adds. The fields are those of `hardware.simulated.Scene`."""

    clock_ppm: float | None = setting(
        None,
        number(-200, 200),
        "How fast the surveillance receiver's own clock runs.",
        metavar="PPM",
    )
    clock_drift_ppm_per_min: float | None = setting(
        None, number(-20, 20), "How much that grows in a minute.", key="clock_drift", metavar="PPM"
    )
    phase_noise_deg: float | None = setting(
        None,
        number(0, 3600),
        "How far its phase walks in a second, RMS.",
        key="phase_noise",
        metavar="DEGREES",
    )
    hum_dbc: float | None = setting(
        None,
        number(-100, -15),
        "The strongest sidebands of its mains hum.",
        key="hum",
        metavar="DBC",
    )
    hum_harmonics: int | None = setting(
        None, integer(1, 12), "Multiples of the mains frequency in the hum.  [default: 4]"
    )
    mains_hz: float | None = setting(
        None,
        number(45, 65),
        "The mains frequency, for hum and sparks.  [default: 50]",
        key="mains",
        metavar="HZ",
    )
    gain_step_db: float | None = setting(
        None,
        number(0, 20),
        "Its gain steps by this much, about every 2 s.",
        key="gain_steps",
        metavar="DB",
    )
    reference_db: float | None = setting(
        None,
        number(-20, 90),
        "Direct signal over noise in the reference.  [default: 50]",
        metavar="DB",
    )
    reference_multipath_db: float | None = setting(
        None,
        number(-80, 0),
        "The reference's strongest reflection, over its direct signal.",
        key="reference_multipath",
        metavar="DB",
    )
    co_channel_db: float | None = setting(
        None,
        number(-30, 70),
        "Another FM station on the frequency, over the surveillance noise.",
        key="co_channel",
        metavar="DB",
    )
    co_channel_bearing_deg: float | None = setting(
        None,
        number(-360, 720),
        "Where that station lies.  [default: 140]",
        key="co_channel_bearing",
        metavar="DEGREES",
    )
    impulses_db: float | None = setting(
        None,
        number(-30, 50),
        "Mean power of sparks, over the surveillance noise.",
        key="impulses",
        metavar="DB",
    )
    turbines: int | None = setting(None, integer(0, 50), "Wind turbines, in a farm 9 km away.")
    fading: bool | None = setting(None, switch, "Let the echoes fade deeply (Rayleigh).")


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
    second_transmitter_m: tuple[float, float] | None = setting(
        None,
        Several(number(-1e6, 1e6), number(-1e6, 1e6)),
        "Where a second transmitter stands, which sends at the same time.",
    )
    second_signal_offset_hz: float | None = setting(
        None,
        number(),
        "Its frequency less the centre frequency.  [default: the first's]",
        key="second_signal_offset",
    )


#: Every group that ``simulate`` takes. No key is in two of them.
SIMULATE_SETTINGS: tuple[type[Settings], ...] = (
    SceneSettings,
    RadarSceneSettings,
    TroubleSettings,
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
    foreign = (
        keys_of(EmitterSceneSettings)
        if kind == "radar"
        else keys_of(RadarSceneSettings, TroubleSettings)
    )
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
