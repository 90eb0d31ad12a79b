"""A KrakenSDR or KerberosSDR, through the network interface of its Heimdall software.

Each request on the data port fetches one frame. The control port acknowledges whatever it is sent,
so a setting counts as made only once the frames' headers show it. Frames that nobody fetches
fill the server's slots and stay there, however old, while later ones are dropped.
"""

import logging
import struct
import time
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from hardware.network import Address, Link, Stopped
from hardware.radio import (
    POLL_S,
    STALL_S,
    Radio,
    Tuning,
    describe_gains,
    live_identity,
    per_channel,
)
from hardware.rtl.chip import check_gains, check_tuner, r82xx_gain_tenths
from recordings.iq import FRAME_HEADER_BYTES, FrameClock, FrameHeader, parse_frame_header
from recordings.iq.heimdall import FRAME_SLOTS
from recordings.source import SAMPLE_TYPES, Block, StreamInfo

_log = logging.getLogger(__name__)

DATA_PORT = 5000

_CALIBRATION_S = 30.0  # how long to wait for it; a guess, not measured on a receiver
_SETTLING_FRAMES = 4  # and for a setting: the two slots, the frame under way, and one more
_RECONNECT_S = 2.0  # the server closes its port for a moment between clients
_LONGEST_FRAME_S = 30.0  # a header that claims more is taken to be damaged
_LONGEST_GAP_S = 120.0  # beyond every wait here, so only a clock that was reset can claim more
_MAX_RATE_HZ = 1e8
_CONTROL_BYTES = 128
_START = "start it, with out_data_iface_type = eth in daq_chain_config.ini"
_RESTART = "close any other client, such as the DoA software, and restart it"


class Heimdall(Radio):
    """Aligned and calibrated antenna samples; all other frames are skipped, and leave gaps.

    The control port is taken to be the one above the data port.
    """

    def __init__(self, address: Address, tuning: Tuning) -> None:
        check_tuning(tuning)
        self._address, self._request = address, b"streaming"
        self._frame_s = 1.0
        self._frequency_hz: int | None = None
        self._gains: list[int] | None = None
        self._control: Link | None = None
        self._automatic = tuning.gain == ("auto",)
        self._link = Link("Heimdall", address, _START, retry_s=_RECONNECT_S)
        try:
            frame = self._fetch_fresh()
            self._apply(tuning, frame[0])
            if self._control is not None:  # its answers took long enough to fill the slots
                frame = self._fetch_fresh()
            self._first = self._next_usable(frame)
            self.info = self._describe(self._first[0], tuning)
        except BaseException:
            self.close()
            raise

    def blocks(self, start: int = 0) -> Iterator[Block]:
        """Yield one block per usable frame."""
        clock, info = FrameClock(), self.info
        header, raw = self._first
        del self._first
        end = excess = 0
        arrived_s = before_s = time.monotonic()
        while True:
            position = clock.place(header) - excess
            if position - end > _LONGEST_GAP_S * info.rate_hz:
                believable = end + max(1, round((arrived_s - before_s) * info.rate_hz))
                excess, position = excess + position - believable, believable
            yield Block(position, raw)
            end = position + header.n_samples
            try:
                header, raw = self._next_usable(self._fetch())
            except Stopped:
                return
            before_s, arrived_s = arrived_s, time.monotonic()
            now = (header.rate_hz, header.frequency_hz or None, len(raw), header.sample_type)
            if now != (info.rate_hz, info.frequency_hz, info.n_channels, info.sample_type):
                raise OSError(
                    f"{self._link.name} changed to {len(raw)} channels at "
                    f"{header.frequency_hz / 1e6:g} MHz and {header.rate_hz:g} S/s; "
                    "close whatever else controls it, and start again"
                )

    def check_frequency(self, frequency_hz: float) -> None:
        """Refuse what its tuners do not cover. Heimdall would acknowledge it."""
        check_tuner("R820T", frequency_hz)

    def _change_gain(self, gain: Sequence[float | str]) -> Sequence[float | None]:
        """The frames flow on meanwhile. With ``unified_gain_control``, all get the least gain."""
        check_tuning(Tuning(gain=tuple(gain)))
        request, tenths = self._gain_request(gain, self.info.n_channels)
        try:
            self._command([request])
        except Stopped:
            raise OSError(f"{self._link.name} was closed before it answered") from None
        self._automatic = tenths is None
        if tenths is None:
            return [None] * self.info.n_channels
        deadline_s = time.monotonic() + self._settling_s
        while (shown := self._shown_tenths) not in (tenths, [min(tenths)] * len(tenths)):
            if self.stopping or time.monotonic() > deadline_s:
                raise TimeoutError(f"{self._link.name} has not taken the gains; restart it")
            time.sleep(POLL_S)
        return [each / 10 for each in shown]

    def close(self) -> None:
        """Take leave on both ports."""
        self._link.close(b"q")
        self._leave_control()

    def _leave_control(self) -> None:
        control, self._control = self._control, None
        if control is not None:
            control.close(b"EXIT".ljust(_CONTROL_BYTES, b"\0"))

    def _is_stopping(self) -> bool:
        return self.stopping

    def _read(self, n_bytes: int) -> bytearray:
        patience_s = STALL_S + 2 * self._frame_s
        return self._link.read(n_bytes, _RESTART, patience_s=patience_s, stopping=self._is_stopping)

    def _fetch(self) -> tuple[FrameHeader, bytearray]:
        self._link.send(self._request)
        self._request = b"IQDownload"
        try:
            header = parse_frame_header(bytes(self._read(FRAME_HEADER_BYTES)), self._link.name)
        except ValueError as error:
            raise ValueError(f"{error}; check the port, and Heimdall's version") from None
        if header.holds_antennas:
            if not header.n_samples / _LONGEST_FRAME_S <= header.rate_hz <= _MAX_RATE_HZ:
                raise ValueError(
                    f"{self._link.name} claims frames of {header.n_samples} samples at "
                    f"{header.rate_hz:g} S/s; set it to frames of under {_LONGEST_FRAME_S:g} s"
                )
            self._frame_s = header.n_samples / header.rate_hz
        return header, self._read(header.payload_bytes)

    def _fetch_fresh(self) -> tuple[FrameHeader, bytearray]:
        """A frame that ended after this call began."""
        for _ in range(FRAME_SLOTS):
            self._fetch()
        return self._fetch()

    @property
    def _settling_s(self) -> float:
        """How long a calibration or a change of setting may take."""
        return _CALIBRATION_S + _SETTLING_FRAMES * self._frame_s

    def _apply(self, tuning: Tuning, header: FrameHeader) -> None:
        """Send the frequency and gains, if the user gave any."""
        requests = []
        if tuning.frequency_hz is not None:
            self._frequency_hz = round(tuning.frequency_hz)
            if self._frequency_hz != header.frequency_hz:  # a retune costs a new calibration
                requests.append(b"FREQ" + struct.pack("<Q", self._frequency_hz))
        if tuning.gain is not None:
            request, self._gains = self._gain_request(tuning.gain, header.n_channels)
            requests.append(request)
        if requests:
            self._command(requests)

    def _gain_request(
        self, gain: Sequence[float | str], n_channels: int
    ) -> tuple[bytes, list[int] | None]:
        """The request, and the gains [0.1 dB] that frames will show unless they are automatic."""
        if "auto" in gain:
            return b"AGC ", None
        if not 0 < n_channels < 32:
            raise ValueError(f"{self._link.name} claims {n_channels} channels; restart it")
        tenths = [r82xx_gain_tenths(float(g)) for g in per_channel(gain, n_channels, "--gain")]
        return b"GAIN" + struct.pack(f"<{n_channels}I", *tenths), tenths

    def _command(self, requests: list[bytes]) -> None:
        """Send each request to the control port, and wait for its answer."""
        remedy = "restart it, or leave out --frequency and --gain to use its own"
        if (control := self._control) is None:
            address = Address(self._address.host, self._address.port % 65535 + 1)
            control = Link("Heimdall's control port", address, remedy, retry_s=_RECONNECT_S)
            self._control, requests = control, [b"INIT", *requests]
        try:
            for request in requests:
                control.send(request.ljust(_CONTROL_BYTES, b"\0"))
                # The answer waits for the next frame, and for the noise source to switch.
                answer = control.read(
                    _CONTROL_BYTES, remedy, patience_s=self._settling_s, stopping=self._is_stopping
                )
                if not answer.startswith(b"FNSD"):
                    raise ValueError(f"{control.name} is another program; check the port")
        except OSError:  # a late answer would be taken for the next request's
            self._leave_control()
            raise

    def _next_usable(self, frame: tuple[FrameHeader, bytearray]) -> tuple[FrameHeader, NDArray]:
        """The first usable frame from `frame` on, with samples of shape (n_channels, n, 2)."""
        began_s, announced = time.monotonic(), False
        while True:
            header, payload = frame
            if header.usable and (obstacle := self._unconfirmed(header)) is None:
                raw = np.frombuffer(payload, SAMPLE_TYPES[header.sample_type].dtype)
                if np.isfinite(raw).all():
                    self._frequency_hz = self._gains = None
                    self._shown_tenths = [round(10 * gain) for gain in header.gains_db]
                    self.gains_db = [None if self._automatic else g for g in header.gains_db]
                    return header, raw.reshape(header.n_channels, header.n_samples, 2)
                obstacle = "sends samples that are not numbers; restart it"
            elif not header.usable:
                obstacle = (
                    "has not finished calibrating; check its power supply and its noise source, "
                    "and restart it"
                )
            waited_s = time.monotonic() - began_s
            if waited_s > self._settling_s:
                raise TimeoutError(f"after {waited_s:.0f} s, {self._link.name} {obstacle}")
            if waited_s > 2 and not announced:
                _log.info(f"Waiting for {self._link.name} to calibrate")
                announced = True
            frame = self._fetch()

    def _unconfirmed(self, header: FrameHeader) -> str | None:
        """Which of our settings a frame does not show yet, and the remedy."""
        if self._frequency_hz not in (None, header.frequency_hz):
            return (
                f"is still tuned to {header.frequency_hz / 1e6:g} MHz; "
                "give a --frequency from 24M to 1766M, or restart it"
            )
        if self._gains not in (None, [round(10 * gain) for gain in header.gains_db]):
            return "has not taken the gains; leave out --gain, or restart it"
        return None

    def _describe(self, header: FrameHeader, tuning: Tuning) -> StreamInfo:
        if tuning.rate_hz is not None and abs(tuning.rate_hz - header.rate_hz) >= 1:
            raise ValueError(
                f"{self._link.name} delivers {header.rate_hz:.0f} S/s, not {tuning.rate_hz:.0f}; "
                "leave out --rate, or change it in daq_chain_config.ini"
            )
        if header.frequency_hz > 1e12:
            raise ValueError(f"{self._link.name} claims {header.frequency_hz:g} Hz; restart it")
        here_utc = datetime.now(UTC) - timedelta(seconds=self._frame_s)
        return StreamInfo(
            rate_hz=header.rate_hz,
            n_channels=header.n_channels,
            sample_type=header.sample_type,
            description=f"{self._link.name}; {describe_gains(list(header.gains_db))}",
            identity=live_identity(),
            frequency_hz=header.frequency_hz or None,
            start_utc=header.start_utc or here_utc,
        )


def check_tuning(tuning: Tuning) -> None:
    """Refuse what Heimdall cannot be told over the network."""
    check_gains(tuning)
    if tuning.bias_tee or any(tuning.ppm or ()):
        raise ValueError(
            "Heimdall takes neither --bias-tee nor --ppm over the network; leave them out, and set "
            "the bias tees in its daq_chain_config.ini"
        )
    if tuning.gain is not None and "auto" in tuning.gain and len(tuning.gain) > 1:
        raise ValueError("Heimdall's automatic gain acts on every channel; give --gain auto alone")
