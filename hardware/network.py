"""A TCP connection to a receiver, on which no wait is endless and every failure has a remedy."""

import re
import socket
import time
from collections.abc import Callable
from typing import NamedTuple

from hardware.radio import POLL_S, STALL_S

_ADDRESS = re.compile(r"(?:\[(?P<v6>[0-9A-Fa-f:.%\w]+)\]|(?P<host>[\w.-]+))(?::(?P<port>\d{1,5}))?")
_MAX_READ_BYTES = 1 << 20
_SLOWEST_BYTES_PER_S = 100_000  # a trickle counts as a stall; a dongle sends at least 450,000


class Address(NamedTuple):
    """A host and a TCP port."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_address(written: str, default_port: int, flag: str = "--device") -> Address:
    """Read ``HOST``, ``HOST:PORT`` or ``[IPV6]:PORT``."""
    match = _ADDRESS.fullmatch(written.strip().rstrip("/"))
    port = int(match["port"] or default_port) if match else 0
    if match is None or not 0 < port < 65536:
        raise ValueError(
            f"{flag} has the address {written!r}; write HOST or HOST:PORT, "
            f"such as 192.168.1.20:{default_port}"
        )
    return Address(match["v6"] or match["host"], port)


class Stopped(Exception):
    """A read was given up because its owner is stopping."""


class Link:
    """A connection to `service` at `address`.

    Parameters
    ----------
    how_to_start
        The remedy if nothing listens there.
    retry_s
        How long to keep trying a connection that is refused.
    """

    def __init__(
        self, service: str, address: Address, how_to_start: str, *, retry_s: float = 0.0
    ) -> None:
        self.name = f"{service} at {address}"
        deadline_s = time.monotonic() + retry_s
        while True:
            try:
                self._socket = socket.create_connection(address, STALL_S)
                break
            except ConnectionRefusedError:
                if time.monotonic() >= deadline_s:
                    raise OSError(f"{self.name} refused the connection; {how_to_start}") from None
                time.sleep(POLL_S)
            except (socket.gaierror, UnicodeError):
                raise OSError(
                    f"the host {address.host} is unknown; check its name, or give its IP address"
                ) from None
            except OSError as error:
                raise OSError(
                    f"{self.name} cannot be reached ({error.strerror or error}); "
                    "check the address, the network and the firewall"
                ) from None
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.settimeout(POLL_S)

    def send(self, message: bytes) -> None:
        """Send a short message."""
        try:
            self._socket.sendall(message)
        except OSError:
            raise self._dropped() from None

    def receive(self, at_most: int = _MAX_READ_BYTES) -> bytes:
        """Whatever arrives within one poll, which may be nothing."""
        try:
            data = self._socket.recv(min(at_most, _MAX_READ_BYTES))
        except TimeoutError:
            return b""
        except OSError:
            raise self._dropped() from None
        if not data:
            raise self._dropped()
        return data

    def read(
        self,
        n_bytes: int,
        remedy: str,
        *,
        patience_s: float | None = None,
        stopping: Callable[[], bool] = lambda: False,
    ) -> bytearray:
        """Exactly `n_bytes`. Memory is spent only as they arrive.

        Waiting uses up `patience_s` and data earns it back, so a mere trickle counts as a stall.
        """
        patience_s = left_s = patience_s or STALL_S
        data = bytearray()
        while len(data) < n_bytes:
            if stopping():
                raise Stopped
            if left_s <= 0:
                raise TimeoutError(
                    f"{self.name} has stalled, with next to no data for {patience_s:.0f} s; "
                    f"{remedy}"
                )
            before_s = time.monotonic()
            part = self.receive(n_bytes - len(data))
            data += part
            left_s -= min(POLL_S, time.monotonic() - before_s)  # our own sleep is not its fault
            left_s = min(patience_s, left_s + len(part) / _SLOWEST_BYTES_PER_S)
        return data

    def close(self, farewell: bytes = b"") -> None:
        """Hang up, after a last message if that can still be sent."""
        try:
            if farewell:
                self._socket.sendall(farewell)
        except OSError:
            pass
        finally:
            self._socket.close()

    def _dropped(self) -> OSError:
        return OSError(
            f"{self.name} dropped the connection; check that it still runs, that its receiver is "
            "plugged in, and the network"
        )
