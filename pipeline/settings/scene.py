"""Settings of a simulated radar scene. Those left unset keep the simulated receiver's values."""

from dataclasses import dataclass

from pipeline.settings.base import (
    Choice,
    Settings,
    Several,
    integer,
    number,
    positive,
    setting,
    switch,
)


@dataclass(frozen=True, kw_only=True)
class SceneSettings(Settings):
    """What `commensal simulate` puts in a recording."""

    kind: str = setting(
        "radar",
        Choice("radar", "emitter"),
        "Aircraft seen by a radar, or a transmitter heard from a moving array.",
    )
    seconds: float = setting(60.0, positive(86_400), "Length of the recording.")
    waveform: str = setting(
        "fm",
        Choice("fm", "ofdm"),
        "Music, or a signal like DAB; an emitter sends fm, tone, noise or pulse.",
    )
    pauses: bool = setting(True, switch, "Give the FM programme quiet and silent seconds.")
    aircraft: int = setting(6, integer(0, 200), "How many aircraft to place at random.")
    snr_db: tuple[float, float] = setting(
        (20.0, 30.0),
        Several(number(-20, 70), number(-20, 70)),
        "Span of their echoes' SNR over one second.",
        metavar="LOW HIGH",
    )
    reach_km: float | None = setting(
        None, positive(400), "How far away they start, at most.  [default: 85 for FM, 30 for OFDM]"
    )
    direct_db: float | None = setting(
        None, number(-40, 70), "Direct signal over noise in a surveillance channel.", metavar="DB"
    )
    elements: int | None = setting(None, integer(1, 16), "Surveillance antennas, on a ring.")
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
