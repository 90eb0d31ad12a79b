"""SoapySDR devices as one multichannel receiver."""

import functools
import logging
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import TypeVar

from hardware.loss_detector import LossDetector
from hardware.radio import POLL_S, STALL_S, Tuning, describe_gains
from hardware.soapy.device import Device, DeviceStream
from hardware.soapy.library import load_library
from hardware.soapy.names import DeviceRequest, choose_devices, parse_requests
from hardware.soapy.tuning import TunedBand, change_gains, check_span, switch_bias_tee, tune
from hardware.stream_group import StreamGroup

_log = logging.getLogger(__name__)

T = TypeVar("T")

_OPENING_S = 120.0  # a USRP first loads its FPGA; a guess, not measured on one
_DOUBT_S = 10.0  # several times what any module here queues, and the time to measure a loss


@dataclass(frozen=True, kw_only=True, slots=True)
class _Running:
    """Started streams with their names, and how to release them and their devices."""

    streams: list[tuple[str, DeviceStream]]
    channels: list[tuple[Device, int]]
    band: TunedBand
    sample_type: str
    description: str
    release: Callable[[], None]


class SoapyReceiver(StreamGroup):
    """The channels of the devices that `written` names, in that order."""

    def __init__(self, written: str, tuning: Tuning) -> None:
        requests, frequency_hz = check_request(written, tuning)
        self._name = requests[0].name
        running = _within(_OPENING_S, self._name, lambda: _open(requests, tuning, frequency_hz))
        self._release: Callable[[], None] | None = running.release
        self._sources = [source for _, source in running.streams]
        self._channels, self.gains_db = running.channels, running.band.gains_db
        self._reading: set[int] = set()
        rate_hz = running.band.rate_hz
        streams = [
            (name, LossDetector(rate_hz, burst=each.length, sample_bytes=each.sample_bytes))
            for name, each in running.streams
        ]
        super().__init__(streams, running.band.frequency_hz, running.sample_type)
        try:
            self._start(running.description)
        except BaseException:
            self.close()
            raise

    def check_frequency(self, frequency_hz: float) -> None:
        """Refuse what a channel's stated range does not cover."""
        for device, number in self._channels:
            self._ask(functools.partial(check_span, device, number, frequency_hz))

    def _change_gain(self, gain: Sequence[float | str]) -> list[float | None]:
        return self._ask(lambda: change_gains(self._channels, gain))

    def _ask(self, work: Callable[[], T]) -> T:
        try:
            return _within(STALL_S, self._name, work)
        except TimeoutError:
            self._release = None  # the stuck call would use freed memory
            raise

    def _receive(self, index: int) -> None:
        source, stream = self._sources[index], self._streams[index]
        last_s = time.monotonic()
        self._reading.add(index)
        try:
            while not self.stopping:
                began_s = time.monotonic()
                if (read := source.read(began_s - last_s + STALL_S)) is None:
                    if time.monotonic() - began_s < POLL_S / 100:
                        time.sleep(POLL_S / 100)  # some modules fail at once, for ever
                    continue
                last_s, stream.detector.counted = time.monotonic(), source.stamped
                self._feed(index, *read)
                if stream.detector.doubted > _DOUBT_S * self._rate_hz:
                    raise OSError(
                        f"{stream.name} keeps overflowing; lower --rate, or give it a USB port of "
                        "its own"
                    )
        finally:
            self._reading.discard(index)

    def _stall_remedy(self) -> str:
        return "plug it in again, and check its power and any clock cable"

    def close(self) -> None:
        """Stop the streams, switch off a bias tee that we switched on, and release the devices."""
        super().close()
        release, self._release = self._release, None
        if release is not None and not self._reading:  # a stuck read would use freed memory
            try:
                _within(STALL_S, self._name, release)
            except TimeoutError as error:
                _log.warning(str(error))


def check_request(written: str, tuning: Tuning) -> tuple[list[DeviceRequest], float]:
    """The devices and the frequency that are asked for, once the library has been found."""
    requests = parse_requests(written)
    load_library()
    if tuning.frequency_hz is None:
        raise ValueError("a receiver must be tuned; add --frequency, such as --frequency 98.8M")
    return requests, tuning.frequency_hz


def _open(requests: list[DeviceRequest], tuning: Tuning, frequency_hz: float) -> _Running:
    with ExitStack() as undo:
        devices: dict[Device, list[int]] = {}
        for request in choose_devices(requests):
            device = Device(request)
            undo.callback(device.close)
            devices[device] = device.channels()
        channels = [(device, number) for device in devices for number in devices[device]]
        band = tune(channels, tuning, frequency_hz)
        types = {device.native_type(number) for device, number in channels}
        sample_type = types.pop() if len(types) == 1 else "cf32_le"
        streams = []
        for device, numbers in devices.items():
            if tuning.bias_tee is not None:
                switch_bias_tee(device, tuning.bias_tee, undo)
            streams += _set_up_streams(device, numbers, sample_type, band.rate_hz, undo)
        for _, stream in streams:  # in turn, since two may share a module's state
            stream.activate()
        listed = ", ".join(device.name.removeprefix("SoapySDR ") for device in devices)
        return _Running(
            streams=streams,
            channels=channels,
            band=band,
            sample_type=sample_type,
            description=f"SoapySDR {listed}; {describe_gains(band.gains_db)}",
            release=undo.pop_all().close,
        )


def _set_up_streams(
    device: Device, numbers: list[int], sample_type: str, rate_hz: float, undo: ExitStack
) -> list[tuple[str, DeviceStream]]:
    """One stream for all the channels or, if that is refused as on an RSPduo, one for each."""

    def set_up(together: list[int]) -> DeviceStream:
        stream = DeviceStream(device, together, sample_type, rate_hz)
        undo.callback(stream.close)
        return stream

    try:
        return [(device.name, set_up(numbers))]
    except OSError:
        if len(numbers) == 1:
            raise
    _log.info(f"{device.name} starts its channels apart. The radar aligns them; `bearings` cannot.")
    return [(f"{device.name} channel {number}", set_up([number])) for number in numbers]


def _within(seconds: float, name: str, work: Callable[[], T]) -> T:
    """Do `work` on another thread, so that neither Ctrl-C nor we wait for ever on a module."""
    results: list[T] = []
    errors: list[Exception] = []

    def run() -> None:
        try:
            results.append(work())
        except Exception as error:  # raised again below
            errors.append(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    thread.join(seconds)
    if errors:
        raise errors[0]
    if not results:
        raise TimeoutError(f"{name} has not answered for {seconds:g} s; plug it in again")
    return results[0]
