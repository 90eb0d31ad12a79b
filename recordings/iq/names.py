"""What a file's name says: recorders put the time, the tuning and the sample type there."""

import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime

_FORMAT_WORDS = {
    "cu8": "cu8 u8 complex16u",
    "cs8": "cs8 ci8 sc8 s8 complex16s",
    "cu16": "cu16",
    "cs16": "cs16 ci16 sc16 s16 complex32s",
    "cs32": "cs32 ci32 sc32",
    "cf32": "cf32 fc32 cfile complex complex64 c64",
    "cf64": "cf64 fc64 complex128",
    "rspduo": "rspduo",
    "usrp": "usrp",
}
_FORMATS = {word: name for name, words in _FORMAT_WORDS.items() for word in words.split()}

# In rtl_433's convention a bare M is always a frequency, and a bare k always a rate.
_FREQUENCY_UNITS = {"m": 1e6, "hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_RATE_UNITS = {"k": 1e3, "sps": 1.0, "ksps": 1e3, "msps": 1e6, "gsps": 1e9}
_QUANTITY = re.compile(r"(?<![a-z0-9])(\d+(?:\.\d+)?)([a-z]+)(?![a-z0-9])", re.IGNORECASE)
_GQRX = re.compile(r"gqrx_(\d{8}_\d{6})_(\d+)_(\d+)_fc")
_UTC_STAMP = re.compile(r"(?<!\d)(\d{8}_\d{6})z")
_RTL_433 = re.compile(r"g\d{3,}_")
_AUDIO = re.compile(r"^audio_\d+hz|hz_af\.wav$")


@dataclass(frozen=True, kw_only=True, slots=True)
class NameFacts:
    """The facts in a name. A time is taken only where it is known to be UTC."""

    format: str | None = None
    rate_hz: float | None = None
    frequency_hz: float | None = None
    start_utc: datetime | None = None
    one_channel_program: str | None = None
    is_audio: bool = False


def read_name(file_name: str, rate_hz: float | None = None) -> NameFacts:
    """Read the naming conventions of gqrx, rtl_433, SDR#, HDSDR, SDRuno, SDR++ and blah2.

    In a name without a rate, a number of hertz that equals the known `rate_hz` is no carrier.
    """
    name = file_name.lower()
    if gqrx := _GQRX.search(name):
        return NameFacts(
            format=_format(name.rpartition(".")[2]) or "cf32",
            rate_hz=float(gqrx[3]) or None,
            frequency_hz=float(gqrx[2]) or None,
            start_utc=_time(gqrx[1]),
            one_channel_program="gqrx",
        )
    tokens = _QUANTITY.findall(file_name)
    if not any(unit.lower() in _RATE_UNITS for _, unit in tokens):
        tokens = [token for token in tokens if token[1] != "m"]  # metres or minutes, more likely
        tokens = [
            (number, unit)
            for number, unit in tokens
            if not math.isclose(
                float(number) * _FREQUENCY_UNITS.get(unit.lower(), 0), rate_hz or -1
            )
        ]
    quantities = [(float(number), unit.lower()) for number, unit in tokens]
    stamp = _UTC_STAMP.search(name)
    from_rtl_433 = bool(_RTL_433.match(name))
    return NameFacts(
        format=_format(name) or ("cu8" if from_rtl_433 and name.endswith(".data") else None),
        rate_hz=_last(quantities, _RATE_UNITS),
        frequency_hz=_last(quantities, _FREQUENCY_UNITS),
        start_utc=_time(stamp[1]) if stamp else None,
        one_channel_program="rtl_433" if from_rtl_433 else None,
        is_audio=bool(_AUDIO.search(name)),
    )


def natural_order(name: str) -> list[tuple[int, str]]:
    """A sort key under which ``frame_9`` comes before ``frame_10``."""
    return [
        (len(piece.lstrip("0")), piece.lstrip("0")) if piece.isdigit() else (0, piece)
        for piece in re.split(r"(\d+)", name.lower())
    ]


def _format(name: str) -> str | None:
    words = re.split(r"[^a-z0-9]+", name)
    # A receiver's name counts only as a suffix: usrp_test.dat need not be in blah2's layout.
    suffixes = name.split(".")[1:]
    named = [w for w in words if w in _FORMATS and (w not in ("rspduo", "usrp") or w in suffixes)]
    return _FORMATS[named[-1]] if named else None


def _last(quantities: list[tuple[float, str]], units: dict[str, float]) -> float | None:
    values = [round(number * units[unit], 6) for number, unit in quantities if unit in units]
    return (values[-1] or None) if values else None


def _time(stamp: str) -> datetime | None:
    try:
        return datetime.strptime(stamp, "%Y%m%d_%H%M%S").replace(tzinfo=UTC)
    except ValueError:
        return None
