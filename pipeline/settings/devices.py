"""Settings of a live receiver."""

from dataclasses import dataclass
from typing import Any

from pipeline.settings.base import (
    Parser,
    Settings,
    duration,
    integer,
    number,
    setting,
    switch,
    text,
)


def _each_channel(parse: Parser) -> Parser:
    """One value, or one per channel, as a list or separated by commas."""

    def parse_all(given: Any) -> tuple[Any, ...]:
        parts = given if isinstance(given, list | tuple) else str(given).split(",")
        if not parts:
            raise ValueError("must hold at least one value")
        return tuple(parse(part) for part in parts)

    return parse_all


def _gain(given: Any) -> float | str:
    written = str(given).strip().lower().removesuffix("db")
    if written == "auto":
        return written
    try:
        return float(number(-10, 120)(written))
    except ValueError:
        raise ValueError("must be auto, or from -10 to 120 dB, such as 30 or 15,40") from None


@dataclass(frozen=True, kw_only=True)
class ReceiverSettings(Settings):
    """Which receiver to use, how to set it, and for how long."""

    device: str | None = setting(
        None,
        text,
        "Receiver: rtlsdr, rtlsdr:SERIAL,SERIAL, rtl_tcp://HOST:PORT[,HOST:PORT], "
        "heimdall://HOST, soapy:ARGS[+ARGS], sim, or sim:N with N stations.",
        metavar="DEVICE",
    )
    seconds: float | None = setting(
        None,
        duration(1e9),
        "How long to receive, such as 90 or 1h.  [default: until Ctrl-C]",
        metavar="N",
    )
    gain: tuple[float | str, ...] | None = setting(
        None,
        _each_channel(_gain),
        "Tuner gain in dB or auto: one value, or one per channel such as 15,40.  "
        "[default: about 30; Heimdall keeps its own]",
        metavar="DB",
    )
    ppm: tuple[int, ...] | None = setting(
        None,
        _each_channel(integer(-488, 488)),
        "Clock correction in whole ppm: one value, or one per channel.  [default: 0]",
    )
    bias_tee: bool | None = setting(
        None, switch, "Power the antenna inputs while receiving.  [default: left as it is]"
    )
    antenna: tuple[str, ...] | None = setting(
        None,
        _each_channel(lambda given: str(text(given)).strip()),
        "A soapy: device's input: one name, or one per channel such as RX2,TX/RX.  "
        "[default: the device's]",
        metavar="NAME",
    )


@dataclass(frozen=True, kw_only=True)
class LiveSettings(Settings):
    """What happens to a receiver's samples on their way to the processing."""

    record: str | None = setting(
        None, text, "Also record the receiver's samples, as SigMF.", metavar="NAME"
    )
    buffer_s: float = setting(
        20.0,
        number(0.1, 3600),
        "How far processing may fall behind a live stream before intervals are dropped.",
        key="buffer",
        metavar="SECONDS",
    )


@dataclass(frozen=True, kw_only=True)
class DeviceSettings(LiveSettings, ReceiverSettings):
    """All that a command needs to process a receiver's samples live."""
