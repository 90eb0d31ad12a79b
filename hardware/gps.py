"""A GPS receiver, through gpsd or on a serial port, read on its own thread and reopened if lost."""

import itertools
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Protocol

import serial

from hardware.network import Link, parse_address
from hardware.radio import POLL_S
from recordings.navigation.nmea import SENTENCE
from recordings.navigation.reports import GpsdDecoder, GpsReport, NmeaDecoder

_GPSD_PORT = 2947
#: u-blox's defaults, NMEA 0183's own, and the fastest usual ones.
_BAUDS = (9600, 4800, 38400, 115200, 57600, 19200)
#: A receiver speaks at least once a second, so this long shows a wrong speed; and a dead link.
_WRONG_SPEED_S, _DEAD_LINK_S = 2.5, 30.0
_RETRY_S = 0.5
_LONGEST_LINE, _MOST_REPORTS = 1 << 16, 4096


class _Port(Protocol):
    def receive(self) -> bytes: ...
    def close(self) -> None: ...


class _SerialPort:
    """With no speed given, it tries each of the usual ones until sentences come."""

    def __init__(self, name: str, baud: int | None) -> None:
        self._name = name
        self._bauds = itertools.cycle([baud] if baud else _BAUDS)
        self._recent, self._understood_s = b"", time.monotonic()
        try:
            self._port = serial.Serial(name, next(self._bauds), timeout=POLL_S, exclusive=True)
        except (OSError, ValueError) as error:
            code = getattr(error, "errno", None)
            raise OSError(
                f"the GPS port {name} cannot be opened ({os.strerror(code) if code else error}); "
                "check its name, that you are in the dialout group, and give --gps gpsd if gpsd "
                "has it"
            ) from None

    def receive(self) -> bytes:
        try:
            data = self._port.read(max(self._port.in_waiting, 1))
            self._recent = self._recent[-20:] + data
            if SENTENCE.search(self._recent.decode("latin-1")):
                self._understood_s = time.monotonic()
            elif time.monotonic() - self._understood_s > _WRONG_SPEED_S:
                self._port.baudrate, self._understood_s = next(self._bauds), time.monotonic()
        except (OSError, ValueError):
            raise OSError(f"the GPS on {self._name} is unplugged") from None
        return data

    def close(self) -> None:
        self._port.close()


class Gps:
    """The receiver that `name` gives: ``gpsd``, ``gpsd://HOST[:PORT]`` or a serial port.

    It must open at first. After that, `fault` says why it is not open, while it is tried again.
    """

    def __init__(self, name: str, baud: int | None = None) -> None:
        scheme, has_host, host = name.partition("://")
        self._decoder: Callable[[], Callable[[str], list[GpsReport]]]
        self._open: Callable[[], _Port]
        if scheme.lower() == "gpsd":
            address = parse_address(host or "localhost", _GPSD_PORT, "--gps")
            self.description, self._decoder = f"gpsd at {address}", GpsdDecoder
            self._open = lambda: _watching(Link("gpsd", address, "start it, or give a serial port"))
        elif has_host or Path(name).is_file():
            raise ValueError(
                "--gps must be gpsd, gpsd://HOST:PORT or a serial port such as /dev/ttyACM0, got "
                f"{name}; a log goes in --navigation"
            )
        else:
            self.description, self._decoder = f"NMEA on {name}", NmeaDecoder
            self._open = lambda: _SerialPort(name, baud)
        self.fault: str | None = None
        self._reports: deque[tuple[float, GpsReport]] = deque(maxlen=_MOST_REPORTS)
        self._closing = threading.Event()
        self._thread = threading.Thread(
            target=self._listen, args=(self._open(),), name="gps", daemon=True
        )
        self._thread.start()

    def reports(self) -> Iterator[tuple[float, GpsReport]]:
        """Those that have come since the last call, each with its arrival on `time.monotonic`."""
        while self._reports:
            yield self._reports.popleft()

    def close(self) -> None:
        """Release the port."""
        self._closing.set()
        self._thread.join()

    def _listen(self, port: _Port | None) -> None:
        while True:
            try:
                with closing(port or self._open()) as opened:
                    self.fault = None
                    self._read(opened)
            except OSError as error:
                self.fault = self.fault or str(error)
            port = None
            if self._closing.wait(_RETRY_S):
                return

    def _read(self, port: _Port) -> None:
        decode, rest, heard_s = self._decoder(), b"", time.monotonic()
        while not self._closing.is_set() and time.monotonic() - heard_s < _DEAD_LINK_S:
            if data := port.receive():
                heard_s = time.monotonic()
                *lines, rest = (rest[-_LONGEST_LINE:] + data).replace(b"\r", b"\n").split(b"\n")
                for line in filter(None, lines):
                    self._reports.extend((heard_s, each) for each in decode(line.decode("latin-1")))


def _watching(link: Link) -> Link:
    link.send(GpsdDecoder.WATCH)
    return link
