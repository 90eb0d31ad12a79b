"""From a device's name to its driver."""

import re
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime

from hardware.network import parse_address
from hardware.pacing import Paced
from hardware.radio import Radio, Tuning, live_identity
from hardware.rtl import chip

_NAMES = (
    "rtlsdr, rtlsdr:SERIAL,SERIAL, rtl_tcp://HOST:PORT[,HOST:PORT], heimdall://HOST, "
    "soapy:driver=NAME or sim"
)


def open_device(device: str, tuning: Tuning, *, seconds: float | None = None) -> Radio:
    """Open a receiver and start it. Use the result as a context manager, and read it promptly.

    Parameters
    ----------
    device
        ``rtlsdr`` (every dongle, in order of serial), ``rtlsdr:SERIAL,SERIAL``,
        ``rtl_tcp://HOST:PORT[,HOST:PORT]``, ``heimdall://HOST[:PORT]``,
        ``soapy:ARGS[+ARGS]``, ``sim``, or ``sim:N`` with N FM stations.
    seconds
        The length of the simulated scene. Real receivers run until they are stopped.
    """
    return _opener(device, tuning, seconds)()


def check_device(device: str, tuning: Tuning) -> None:
    """Refuse what is wrong whether or not the receiver is there, without touching it."""
    _opener(device, tuning, None)
    kind, rest = split_device(device)
    if kind == "soapy":
        from hardware.soapy.receiver import check_request

        check_request(rest.removeprefix("//"), tuning)
    elif kind == "heimdall":
        from hardware.heimdall import check_tuning

        check_tuning(tuning)
    elif kind != "sim":
        most_values = max(len(values or [0]) for values in (tuning.gain, tuning.ppm))
        chip.plan(tuning, rest.count(",") + 1 if rest else most_values)
    if kind == "rtlsdr":
        from hardware.rtl.library import load_pyrtlsdr

        load_pyrtlsdr()


def default_rate_hz(device: str) -> float:
    """The rate that a receiver is asked for without ``--rate``. Heimdall keeps its own."""
    if split_device(device)[0] != "soapy":
        return chip.DEFAULT_RATE_HZ
    from hardware.soapy.tuning import DEFAULT_RATE_HZ

    return DEFAULT_RATE_HZ


def split_device(device: str) -> tuple[str, str]:
    """A device's kind, such as ``rtltcp``, and what follows its colon."""
    kind, _, rest = device.strip().partition(":")
    return kind.lower().replace("-", "").replace("_", ""), rest


def _opener(device: str, tuning: Tuning, seconds: float | None) -> Callable[[], Radio]:
    kind, rest = split_device(device)
    if kind == "soapy":
        from hardware.soapy.receiver import SoapyReceiver

        return lambda: SoapyReceiver(rest.removeprefix("//"), tuning)
    if tuning.antenna and kind != "sim":
        raise ValueError("--antenna chooses among a soapy: device's inputs; leave it out")
    parts = [part.strip() for part in rest.removeprefix("//").split(",")] if rest else []
    if len(set(parts)) < len(parts) or (kind == "rtlsdr" and "" in parts):
        raise ValueError(f"--device {device} repeats or leaves out a name; name each dongle once")
    if kind == "rtlsdr":
        from hardware.rtl.usb import UsbDongles

        return lambda: UsbDongles(parts, tuning)
    if kind == "rtltcp" and parts:
        from hardware.rtl.tcp import DEFAULT_PORT, TcpDongles

        written = (part.removeprefix("rtl_tcp://") for part in parts)
        addresses = [parse_address(part, DEFAULT_PORT) for part in written]
        return lambda: TcpDongles(addresses, tuning)
    if kind == "heimdall" and len(parts) == 1:
        from hardware.heimdall import DATA_PORT, Heimdall

        address = parse_address(parts[0], DATA_PORT)
        return lambda: Heimdall(address, tuning)
    if kind == "sim" and (not parts or re.fullmatch("[1-9]", rest)):
        return lambda: _open_simulated(tuning, seconds, int(rest or 0))
    raise ValueError(f"--device must be {_NAMES}, got {device}")


def _open_simulated(tuning: Tuning, seconds: float | None, n_stations: int) -> Radio:
    from hardware.simulated.receiver import default_source, stations_source

    tuned = seconds, tuning.rate_hz, tuning.frequency_hz
    source = stations_source(n_stations, *tuned) if n_stations else default_source(*tuned)
    start_utc = source.info.start_utc or datetime.now(UTC)
    info = replace(source.info, identity=live_identity(), n_samples=None, start_utc=start_utc)
    return Paced(source, info)
