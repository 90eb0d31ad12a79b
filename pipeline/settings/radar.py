"""Settings of the radar stages, from replay to centroid."""

from dataclasses import dataclass
from typing import Any

from pipeline.settings.base import (
    Choice,
    Settings,
    integer,
    number,
    positive,
    setting,
    switch,
    text,
)
from recordings.stages import INTERVAL_STAGES


@dataclass(frozen=True, kw_only=True)
class ReplaySettings(Settings):
    """How samples become aligned intervals."""

    reference: int = setting(0, integer(0, 63), "The channel that points at the transmitter.")
    cpi_s: float | None = setting(
        None,
        positive(3600),
        "Length of an interval.  [default: 1 for FM, 0.5 for wider signals]",
        key="cpi",
        metavar="SECONDS",
    )
    overlap: float = setting(
        0.0, number(0, 0.9), "Share of each interval that the next one repeats.", metavar="SHARE"
    )
    sensitive: bool = setting(
        False,
        switch,
        "Trade time for weaker echoes, with longer intervals that overlap.",
        later=True,
    )
    shift_hz: float | None = setting(
        None,
        number(),
        "The station's offset from the centre frequency.  [default: found in the FM band, else 0]",
        key="shift",
        metavar="HZ",
    )
    decimation: int | None = setting(
        None,
        integer(1, 1000),
        "Keep one sample in N, after filtering.  "
        "[default: to 240 kS/s or a little more for FM, else 1]",
        key="decimate",
    )
    offset: float | None = setting(
        None,
        number(-1e9, 1e9),
        "How many samples late the surveillance channels started; turns alignment off.  "
        "[default: found and followed]",
        metavar="SAMPLES",
    )
    max_offset_s: float = setting(
        0.6,
        positive(5),
        "How far to search for an offset or a slip, either way.",
        key="max_offset",
        metavar="SECONDS",
    )
    follow_clock: bool = setting(
        True, switch, "Find and correct the error of a second receiver's own clock.", later=True
    )
    skip_invalid: bool = setting(
        False, switch, "Skip intervals with NaN or infinite samples, and do not stop."
    )


@dataclass(frozen=True, kw_only=True)
class CancelSettings(Settings):
    """The map's extent, and the removal of clutter from it."""

    max_range_km: float | None = setting(
        None,
        positive(),
        "Largest bistatic range.  [default: 250 for FM, 100 for wider signals above 109 MHz]",
        metavar="KM",
    )
    max_doppler_hz: float | None = setting(
        None,
        positive(),
        "Largest Doppler, either way.  [default: that of 600 m/s, from 200 to 1000]",
        key="max_doppler",
        metavar="HZ",
    )
    edge_loss_db: float = setting(
        0.3,
        number(1e-6, 2),
        "Most that an echo at the Doppler limit may lose. Less is slower and more exact.",
        metavar="DB",
    )
    canceller: str = setting(
        "eca-p",
        Choice("eca-p", "ls", "eca", "eca-b", "eca-s", "cg", "none"),
        "Clutter canceller; eca-p has taps that are polynomials in time.",
    )
    clutter_range_km: float | None = setting(
        None,
        number(0),
        "Farthest clutter to cancel.  [default: 150 for FM, 60 for wider signals]",
        metavar="KM",
    )
    clutter_doppler_hz: float = setting(
        0.5,
        number(0, 100),
        "How fast the clutter sways. Echoes slower than a few times this are lost.",
        key="clutter_doppler",
        metavar="HZ",
    )
    iterations: int = setting(100, integer(1, 1000), "Steps of the cg canceller.")
    clean_reference: bool = setting(
        True, switch, "Equalise and limit an FM reference, or rebuild a DAB one.", later=True
    )
    follow_gain: bool = setting(
        True, switch, "Divide out mains hum, phase noise and gain steps.", later=True
    )
    extend_clutter: bool = setting(
        True, switch, "Also cancel clutter that is found beyond the clutter range.", later=True
    )
    remove_interference: bool = setting(
        True,
        switch,
        "Subtract another FM station and wind turbines' sidelobes; with an array, null others.",
        later=True,
    )
    blank_impulses: bool = setting(True, switch, "Blank sparks and other bursts.", later=True)


@dataclass(frozen=True, kw_only=True)
class MapSettings(Settings):
    """How the range-Doppler map is formed."""

    window: str = setting(
        "sine", Choice("sine", "hann", "hamming", "blackman", "none"), "Doppler window."
    )
    search_again: bool = setting(
        True, switch, "Subtract strong echoes, to find those under their sidelobes.", later=True
    )


@dataclass(frozen=True, kw_only=True)
class DetectSettings(Settings):
    """The CFAR detector."""

    pfa: float = setting(1e-5, number(1e-15, 0.1), "False-alarm probability per cell.", metavar="P")
    cfar: str = setting(
        "os",
        Choice("os", "ca", "go", "so"),
        "Noise estimate: ordered statistic, cell average, greatest of or smallest of.",
    )
    cfar_axis: str = setting("2d", Choice("2d", "doppler", "range"), "Where to look for noise.")
    cfar_train: int | None = setting(
        None, integer(2, 64), "Training cells on each side.  [default: 6 in 2d, else 16]"
    )
    cfar_guard: int = setting(1, integer(0, 64), "Guard cells on each side.")


@dataclass(frozen=True, kw_only=True)
class CentroidSettings(Settings):
    """How hits become detections."""

    max_echoes: int = setting(40, integer(1, 1000), "Most echoes to fit in one interval.")
    weak_pfa: float | None = setting(
        None,
        number(0, 0.01),
        "False-alarm probability per cell of the weak peaks that tracks may also use; 0 for none.  "
        "[default: 0.001, or 0.003 with --sensitive]",
        metavar="P",
        later=True,
    )


_OPTIONAL_FILES = [spec.file for spec in INTERVAL_STAGES if not spec.always_kept]


def _kept(given: Any) -> tuple[str, ...]:
    names = given if isinstance(given, list | tuple) else str(given).split(",")
    return tuple(map(Choice(*_OPTIONAL_FILES, "all"), names))


@dataclass(frozen=True, kw_only=True)
class KeepSettings(Settings):
    """Which intermediate results a whole run stores."""

    keep: tuple[str, ...] | None = setting(
        None,
        _kept,
        f"Also store these stages, with commas between: {', '.join(_OPTIONAL_FILES)}, or all.",
        metavar="STAGES",
    )


@dataclass(frozen=True, kw_only=True)
class StationSettings(Settings):
    """Which stations a whole run takes from the band."""

    stations: str | None = setting(
        None,
        text,
        "Run every station of this CSV file that is in the band, and fuse them; or auto, for all "
        "that are heard.",
        metavar="FILE",
    )


@dataclass(frozen=True, kw_only=True)
class ThreadSettings(Settings):
    """How much of the machine to use. It never changes a result."""

    threads: int | None = setting(
        None, integer(1, 256), "Intervals to work on at once.  [default: the cores, up to 4]"
    )


@dataclass(frozen=True, kw_only=True)
class PaceSettings(Settings):
    """Whether a recording stands in for a receiver."""

    realtime: bool = setting(False, switch, "Pace the recording as a receiver would deliver it.")
