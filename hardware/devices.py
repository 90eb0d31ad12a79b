"""From a device's name to its driver."""

import re
from dataclasses import replace
from datetime import UTC, datetime

from hardware.network import parse_address
from hardware.pacing import Paced
from hardware.radio import Radio, Tuning, live_identity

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
    kind, _, rest = device.strip().partition(":")
    kind = kind.lower().replace("-", "").replace("_", "")
    if kind == "soapy":
        from hardware.soapy.receiver import SoapyReceiver

        return SoapyReceiver(rest.removeprefix("//"), tuning)
    if tuning.antenna and kind != "sim":
        raise ValueError("--antenna chooses among a soapy: device's inputs; leave it out")
    parts = [part.strip() for part in rest.removeprefix("//").split(",")] if rest else []
    if len(set(parts)) < len(parts) or (kind == "rtlsdr" and "" in parts):
        raise ValueError(f"--device {device} repeats or leaves out a name; name each dongle once")
    if kind == "rtlsdr":
        from hardware.rtl.usb import UsbDongles

        return UsbDongles(parts, tuning)
    if kind == "rtltcp" and parts:
        from hardware.rtl.tcp import DEFAULT_PORT, TcpDongles

        written = (part.removeprefix("rtl_tcp://") for part in parts)
        return TcpDongles([parse_address(part, DEFAULT_PORT) for part in written], tuning)
    if kind == "heimdall" and len(parts) == 1:
        from hardware.heimdall import DATA_PORT, Heimdall

        return Heimdall(parse_address(parts[0], DATA_PORT), tuning)
    if kind == "sim" and (not parts or re.fullmatch("[1-9]", rest)):
        return _open_simulated(tuning, seconds, int(rest or 0))
    raise ValueError(f"--device must be {_NAMES}, got {device}")


def _open_simulated(tuning: Tuning, seconds: float | None, n_stations: int) -> Radio:
    from hardware.simulated.receiver import default_source, stations_source

    tuned = seconds, tuning.rate_hz, tuning.frequency_hz
    source = stations_source(n_stations, *tuned) if n_stations else default_source(*tuned)
    start_utc = source.info.start_utc or datetime.now(UTC)
    info = replace(source.info, identity=live_identity(), n_samples=None, start_utc=start_utc)
    return Paced(source, info)
