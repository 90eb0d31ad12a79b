"""RTL-SDR dongles on USB."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from hardware.loss_detector import LossDetector
from hardware.radio import Tuning, describe_gains
from hardware.rtl.chip import (
    FIXED_IF_MODE,
    TUNERS,
    DongleSetup,
    check_tuner,
    checked_gains,
    checked_rate_hz,
    plan,
    true_rate_hz,
)
from hardware.rtl.kraken import bias_tee_pins
from hardware.rtl.library import Dongle, choose_dongles, library_chatter, load_pyrtlsdr, usb_fault
from hardware.stream_group import StreamGroup

_log = logging.getLogger(__name__)

_TRANSFER_UNIT = 16_384  # librtlsdr silently replaces lengths that USB cannot carry
_ALL_TRANSFERS_BYTES = 10 << 20  # Linux allows 16 MiB by default, for all devices together


class UsbDongles(StreamGroup):
    """The dongles with the given serials, reference first; all of them if none is given."""

    def __init__(self, serials: list[str], tuning: Tuning) -> None:
        checked_rate_hz(tuning)  # before any complaint about the hardware
        dongles = choose_dongles(serials)
        setups = plan(tuning, len(dongles))
        pins = [] if tuning.bias_tee is None else bias_tee_pins(dongles, tuning.bias_tee)
        rate_hz = setups[0].rate_hz
        self._transfer_bytes = _TRANSFER_UNIT * min(16, rate_hz // 10 // _TRANSFER_UNIT)
        self._n_transfers = max(
            4, min(40, _ALL_TRANSFERS_BYTES // len(dongles) // self._transfer_bytes)
        )
        upstream_s = self._n_transfers * self._transfer_bytes / (2 * rate_hz)
        self._names = [f"RTL-SDR {dongle.serial or dongle.index}" for dongle in dongles]
        streams = [
            (name, LossDetector(true_rate_hz(rate_hz), upstream_s + 0.5)) for name in self._names
        ]
        super().__init__(streams, setups[0].frequency_hz, "cu8")
        self._handles: list[Any] = []
        self._tuners: list[str] = []
        self._powered: list[tuple[int, int]] = []  # a place in `_handles`, and a GPIO pin
        self._streaming: set[int] = set()
        try:
            self.gains_db = [
                self._open(dongle, setup) for dongle, setup in zip(dongles, setups, strict=True)
            ]
            self._switch_bias_tees(list(dongles), pins, bool(tuning.bias_tee))
            listed = ", ".join(dongle.serial for dongle in dongles)
            self._start(f"RTL-SDR {listed}; {describe_gains(self.gains_db)}")
        except BaseException:
            self.close()
            raise

    def _open(self, dongle: Dongle, setup: DongleSetup) -> float | None:
        """Open and set up one dongle, and return the gain that it took."""
        name = self._names[len(self._handles)]
        try:
            with library_chatter():
                handle = _open_handle(dongle.index)
                self._handles.append(handle)
                dithering = handle.set_dithering(False) != 0  # takes effect at the next tune
                tuner = TUNERS.get(handle.get_tuner_type(), "unknown")
                self._tuners.append(tuner)
                if setup.ppm:  # to set the value already in force is an error
                    handle.set_freq_correction(setup.ppm)
                handle.set_sample_rate(setup.rate_hz)
                handle.set_agc_mode(False)
                gain_db = _set_gain(handle, tuner, setup.gain_db)
        except OSError as error:
            raise OSError(f"{name} {usb_fault(error.errno)}") from None
        if not _tune(handle, setup.frequency_hz):
            raise ValueError(
                f"{name} cannot tune to {setup.frequency_hz / 1e6:g} MHz; give a --frequency that "
                f"its {tuner} tuner covers, such as 98.8M"
            )
        if dithering and len(self._names) > 1:
            _log.warning(
                f"{name}: dithering cannot be switched off on its {tuner} tuner, so its phase "
                "may drift; dongles with an R820T do better"
            )
        return gain_db

    def check_frequency(self, frequency_hz: float) -> None:
        """Refuse what a tuner does not cover."""
        for tuner in self._tuners:
            check_tuner(tuner, frequency_hz)

    def _change_gain(self, gain: Sequence[float | str]) -> list[float | None]:
        """The library takes a gain beside its transfers, as rtl_tcp's own thread gives it."""
        gains = checked_gains(gain, len(self._tuners))
        try:
            return list(map(_set_gain, self._handles, self._tuners, gains))
        except OSError as error:
            raise OSError(f"an RTL-SDR {usb_fault(error.errno)}") from None

    def _switch_bias_tees(
        self, opened: list[Dongle], pins: list[tuple[Dongle, int]], on: bool
    ) -> None:
        for dongle, pin in pins:
            try:
                if dongle not in opened:  # a KrakenSDR's first, needed for its pins alone
                    with library_chatter():
                        self._handles.append(_open_handle(dongle.index))
                    opened.append(dongle)
                if on:
                    self._powered.append((opened.index(dongle), pin))
                _set_pin(self._handles[opened.index(dongle)], pin, on)
            except OSError as error:
                raise OSError(
                    f"RTL-SDR {dongle.serial}, which switches a bias tee, {usb_fault(error.errno)}"
                ) from None

    def _receive(self, channel: int) -> None:
        handle, name = self._handles[channel], self._names[channel]
        failures: list[Exception] = []

        def on_transfer(buffer: Any, context: object) -> None:
            try:
                self._feed(channel, bytes(buffer))  # the library reuses its buffer
            except Exception as error:  # ctypes would print it and carry on
                failures.append(error)
                self._interrupt(channel)

        self._streaming.add(channel)
        try:
            handle.DEFAULT_ASYNC_BUF_NUMBER = self._n_transfers
            load_pyrtlsdr().librtlsdr.rtlsdr_reset_buffer(handle.dev_p)
            handle.read_bytes_async(on_transfer, self._transfer_bytes)
        except OSError as error:
            if not self.stopping and not self._streams[channel].detector.received:
                raise OSError(
                    f"{name} would not start (USB error {error.errno}); plug it in again, or on "
                    "Linux raise /sys/module/usbcore/parameters/usbfs_memory_mb"
                ) from None
        finally:
            self._streaming.discard(channel)
        if failures:
            raise failures[0]
        if not self.stopping:  # unplugging ends the stream just as a cancel does
            raise OSError(f"{name} {usb_fault(-4)}")

    def _interrupt(self, channel: int) -> None:
        with suppress(OSError):  # the stream has not begun yet, or has just ended
            self._handles[channel].cancel_read_async()

    def _stall_remedy(self) -> str:
        return "plug it in again, and check its power and any clock cable"

    def close(self) -> None:
        """Stop the dongles, switch off a bias tee that we switched on, and release them."""
        super().close()
        handles, self._handles = self._handles, []
        with library_chatter():
            for channel, handle in enumerate(handles):
                if channel not in self._streaming:  # to close under a stuck transfer would hang
                    for pin in (pin for owner, pin in self._powered if owner == channel):
                        with suppress(OSError):
                            _set_pin(handle, pin, False)
                    handle.held = False
                    handle.close()


def _open_handle(index: int) -> Any:
    class Handle(load_pyrtlsdr().RtlSdr):  # type: ignore[misc]
        """pyrtlsdr frees a device when a call fails, even under another thread. This one stays."""

        held = False

        def close(self) -> None:
            if not self.held:
                super().close()

    handle = Handle(device_index=index, dithering_enabled=False)
    handle.held = True
    return handle


def _set_gain(handle: Any, tuner: str, gain_db: float | None) -> float | None:
    """Set the nearest step, and return it. The library can read back only an R820T's."""
    step_db = None
    if gain_db is not None:
        step_db = min(handle.get_gains(), key=lambda tenths: abs(tenths - 10 * gain_db)) / 10
    handle.set_gain("auto" if step_db is None else step_db)
    # Only the fork has this call, and only the fork needs it.
    set_if_mode = getattr(load_pyrtlsdr().librtlsdr, "rtlsdr_set_tuner_if_mode", None)
    if tuner.startswith("R82") and set_if_mode is not None:
        _check(set_if_mode(handle.dev_p, 0 if step_db is None else FIXED_IF_MODE))
    return step_db


def _set_pin(handle: Any, pin: int, on: bool) -> None:
    if pin == 0:
        handle.set_bias_tee(on)
    else:
        _check(load_pyrtlsdr().librtlsdr.rtlsdr_set_bias_tee_gpio(handle.dev_p, pin, int(on)))


def _check(code: int) -> None:
    if code < 0:
        raise OSError(code, "librtlsdr failed")


def _tune(handle: Any, frequency_hz: int) -> bool:
    """Tune, and say whether that worked. An unlocked PLL shows only on standard error."""
    try:
        with library_chatter() as said:
            handle.set_center_freq(frequency_hz)
    except OSError:
        return False
    return not any("PLL not locked" in line for line in said)
