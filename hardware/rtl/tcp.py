"""Dongles behind rtl_tcp servers.

The server sends a 12-byte banner and then bare samples. Commands are an opcode and a big-endian
32-bit value; nothing is acknowledged, so every value is checked before it is sent.
"""

import logging
import math
import struct
import time
from collections.abc import Sequence
from enum import IntEnum

from hardware.loss_detector import LossDetector
from hardware.network import Address, Link
from hardware.radio import Tuning, describe_gains
from hardware.rtl.chip import (
    FIXED_IF_MODE,
    TUNERS,
    DongleSetup,
    check_tuner,
    checked_gains,
    plan,
    r82xx_gain_tenths,
    true_rate_hz,
)
from hardware.stream_group import StreamGroup

_log = logging.getLogger(__name__)

DEFAULT_PORT = 1234

_BANNER = struct.Struct(">4sII")
_SERVER_BLOCK_BYTES = 262_144
# With about 500 blocks queued, a server discards the oldest, silently. Those of the
# librtlsdr/librtlsdr fork are a sixteenth of osmocom's, and its banner is the same.
_SHORT_QUEUE_BYTES, _LONG_QUEUE_BYTES = 450 * 16_384, 450 * _SERVER_BLOCK_BYTES
_SETTLE_S = 0.5  # allowed for new settings to take effect; a guess, not measured on a dongle
_SHORT_READ_BYTES = 16_384


class _Set(IntEnum):
    FREQUENCY = 0x01
    RATE = 0x02
    MANUAL_GAIN = 0x03
    GAIN = 0x04
    PPM = 0x05
    TEST_MODE = 0x07
    DIGITAL_AGC = 0x08
    DIRECT_SAMPLING = 0x09
    BIAS_TEE = 0x0E
    IF_MODE = 0x46  # the fork's; other servers ignore it


def _command(setting: _Set, value: int) -> bytes:
    return struct.pack(">BI", setting, value & 0xFFFF_FFFF)


class TcpDongles(StreamGroup):
    """One dongle per server, reference first."""

    def __init__(self, addresses: list[Address], tuning: Tuning) -> None:
        self._setups = setups = plan(tuning, len(addresses))
        names = [f"rtl_tcp at {address}" for address in addresses]
        rate_hz, burst = true_rate_hz(setups[0].rate_hz), _SERVER_BLOCK_BYTES // 2
        safe_s = _SHORT_QUEUE_BYTES / (2 * rate_hz)
        streams = [(name, LossDetector(rate_hz, burst=burst, safe_s=safe_s)) for name in names]
        super().__init__(streams, setups[0].frequency_hz, "cu8")
        self._links: list[Link] = []
        try:
            for address in addresses:
                start = f"start it there with `rtl_tcp -a ADDRESS -p {address.port}`"
                self._links.append(Link("rtl_tcp", address, start))
            self._tuners = list(map(_set_up, self._links, setups))
            self.gains_db = self._send_gains([setup.gain_db for setup in setups])
            listed = ", ".join(map(str, addresses))
            self._start(f"rtl_tcp {listed}; {describe_gains(self.gains_db)}")
        except BaseException:
            self.close()
            raise

    def check_frequency(self, frequency_hz: float) -> None:
        """Refuse what a tuner does not cover, since no server would say so."""
        for tuner in self._tuners:
            check_tuner(tuner, frequency_hz)

    def _change_gain(self, gain: Sequence[float | str]) -> list[float | None]:
        return self._send_gains(checked_gains(gain, len(self._links)))

    def _send_gains(self, gains_db: list[float | None]) -> list[float | None]:
        return list(map(_send_gain, self._links, self._tuners, gains_db))

    def _receive(self, channel: int) -> None:
        link, bytes_per_s = self._links[channel], 2 * self._setups[channel].rate_hz
        # The first samples have the old settings. Every server loses as many, to stay in step.
        stale = _SERVER_BLOCK_BYTES * max(
            2, math.ceil(_SETTLE_S * bytes_per_s / _SERVER_BLOCK_BYTES)
        )
        odd = b""
        while not self.stopping:
            data = link.receive(stale or 2 * _SERVER_BLOCK_BYTES)
            if stale:
                stale -= len(data)
                continue
            data = odd + data
            whole = len(data) & ~1  # a read may end between I and Q
            odd = data[whole:]
            if whole and self._feed(channel, data[:whole]) * bytes_per_s > _LONG_QUEUE_BYTES:
                raise OSError(
                    f"{link.name} is so far behind that it will discard samples; it needs "
                    f"{8e-6 * bytes_per_s:.0f} Mbit/s, so use a cable or lower --rate"
                )
            if whole < _SHORT_READ_BYTES:
                time.sleep(0.001)  # one read per packet would cost a core

    def _stall_remedy(self) -> str:
        return "check its dongle and the network, then restart it"

    def close(self) -> None:
        """Hang up, switching off a bias tee that we switched on."""
        super().close()
        links, self._links = self._links, []
        for link, setup in zip(links, self._setups, strict=False):
            link.close(_command(_Set.BIAS_TEE, 0) if setup.bias_tee else b"")


def _set_up(link: Link, setup: DongleSetup) -> str:
    """Read the banner, send the settings but for the gain, and return the tuner's name."""
    banner = link.read(_BANNER.size, "it serves one client at a time, so close any other")
    magic, tuner_type, _ = _BANNER.unpack(banner)
    if magic != b"RTL0":
        raise ValueError(
            f"{link.name} answered {bytes(magic)!r}, not RTL0, so it is another program; "
            "check the port"
        )
    tuner = TUNERS.get(tuner_type, "")
    if tuner == "R820T" and not 24e6 <= setup.frequency_hz <= 1766e6:
        _log.warning(f"{link.name}: its R820T covers 24 to 1766 MHz, so it may not have tuned")
    # Settings outlive a client, so those that we leave at their defaults are sent too.
    commands = {_Set.TEST_MODE: 0, _Set.DIRECT_SAMPLING: 0, _Set.DIGITAL_AGC: 0}
    commands |= {_Set.PPM: setup.ppm, _Set.RATE: setup.rate_hz, _Set.FREQUENCY: setup.frequency_hz}
    if setup.bias_tee is not None:
        commands[_Set.BIAS_TEE] = setup.bias_tee
    _send(link, commands)
    return tuner


def _send_gain(link: Link, tuner: str, gain_db: float | None) -> float | None:
    """Send a gain, or None for automatic, and return the one asked for."""
    commands: dict[_Set, int] = {_Set.MANUAL_GAIN: gain_db is not None}
    if gain_db is not None:
        known_steps = tuner.startswith("R82")
        commands[_Set.GAIN] = r82xx_gain_tenths(gain_db) if known_steps else round(10 * gain_db)
    if tuner.startswith("R82"):
        commands[_Set.IF_MODE] = 0 if gain_db is None else FIXED_IF_MODE
    _send(link, commands)
    return None if gain_db is None else commands[_Set.GAIN] / 10


def _send(link: Link, commands: dict[_Set, int]) -> None:
    link.send(b"".join(_command(setting, value) for setting, value in commands.items()))
