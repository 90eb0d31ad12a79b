"""One open SoapySDR device and its streams, with the library's failures as exceptions."""

from contextlib import suppress
from ctypes import c_double, c_int, c_longlong, c_size_t, c_void_p, string_at
from typing import Any

import numpy as np

from hardware.radio import POLL_S
from hardware.soapy.library import Kwargs, complaints, load_library, one_line
from hardware.soapy.names import DeviceRequest
from recordings.source import SAMPLE_TYPES

#: SoapySDR's name for each of our sample types.
FORMATS = {"cu8": "CU8", "ci8": "CS8", "ci16_le": "CS16", "cf32_le": "CF32"}

_RX = 1
_HAS_TIME = 1 << 2
_TIMEOUT, _CORRUPTION, _OVERFLOW = -1, -3, -4
_READ_S = 0.05  # each read waits its turn for Python's lock, so single packets would fall behind
_START_LEAD_NS = 250_000_000  # a timed start that arrives late is refused; allows for a busy host
_STAMP_TOLERANCE = 1  # samples; some modules round their time stamps down
_REPLUG = "plug it in again, and check with `commensal devices`"


class Device:
    """An open device. Only its receiving side is ever addressed."""

    def __init__(self, request: DeviceRequest) -> None:
        self.name, self.request = request.name, request
        self.library = load_library()
        self.handle = self.library.SoapySDRDevice_make(Kwargs.of(request.args))
        if not self.handle:
            raise OSError(
                f"{self.name} would not open ({self._last_error()}); close any program that has "
                "it, and check that this user may open it"
            )

    def call(self, function: str, *arguments: Any) -> Any:
        """Call SoapySDRDevice_`function` on this device."""
        result = getattr(self.library, f"SoapySDRDevice_{function}")(self.handle, *arguments)
        if self.library.SoapySDRDevice_lastStatus():
            raise OSError(
                f"{self.name} failed in {function} ({self._last_error()}); check the settings, or "
                f"{_REPLUG}"
            )
        return result

    def on(self, channel: int, function: str, *arguments: Any) -> Any:
        """Call a function of one receiving channel."""
        return self.call(function, _RX, channel, *arguments)

    def channels(self) -> list[int]:
        """Those that were asked for, in order."""
        present = range(self.call("getNumChannels", _RX))
        wanted = list(self.request.channels or present)
        if not wanted or len(set(wanted)) < len(wanted) or not set(wanted) <= set(present):
            raise ValueError(
                f"{self.name} has the receiving channels {':'.join(map(str, present)) or 'none'}; "
                "name each at most once in channels="
            )
        return wanted

    def names(self, channel: int, function: str) -> list[str]:
        """A channel's list of strings."""
        length = c_size_t()
        strings = self.on(channel, function, length)
        listed = [one_line(strings[i]) for i in range(length.value)]
        self.library.SoapySDRStrings_clear(strings, length)
        return listed

    def span(self, channel: int, function: str) -> tuple[float, float]:
        """The least and the most of a channel's list of ranges; no limits if it lists none."""
        length = c_size_t()
        ranges = self.on(channel, function, length)
        low = min((ranges[i].minimum for i in range(length.value)), default=0.0)
        high = max((ranges[i].maximum for i in range(length.value)), default=np.inf)
        self.library.SoapySDR_free(ranges)
        return low, high

    def setting(self, key: str) -> str:
        """The value of one of the module's own settings; empty if it has no such one."""
        return self._take(self.call("readSetting", key.encode()))

    def native_type(self, channel: int) -> str:
        """The sample type to ask for: the device's own, if its full scale is that type's."""
        full_scale = c_double()
        native = self._take(self.on(channel, "getNativeStreamFormat", full_scale))
        for sample_type, name in FORMATS.items():
            # 127 and 32767 pass; 12 bits in 16 do not, since clipping would go unseen.
            if (
                name == native
                and abs(full_scale.value / SAMPLE_TYPES[sample_type].full_scale - 1) < 0.01
            ):
                return sample_type
        return "cf32_le"

    def close(self) -> None:
        """Release the device. Its streams must have been closed."""
        self.library.SoapySDRDevice_unmake(self.handle)

    def failure(self, what: str, code: int) -> OSError:
        """The error for a stream's call that has just returned `code`."""
        why = self._last_error() if self.library.SoapySDRDevice_lastStatus() else ""
        why = why or (complaints.pop() if complaints else "")
        why = why or one_line(self.library.SoapySDR_errToStr(code))
        return OSError(f"{self.name} {what} ({why}); {_REPLUG}")

    def _take(self, string: int | None) -> str:
        text = one_line(string_at(string)) if string else ""
        self.library.SoapySDR_free(string)
        return text

    def _last_error(self) -> str:
        return one_line(self.library.SoapySDRDevice_lastError())


class DeviceStream:
    """Channels of one device that are read together, and so cannot slip against each other.

    Attributes
    ----------
    stamped
        Whether the latest samples had a time stamp.
    """

    def __init__(
        self, device: Device, channels: list[int], sample_type: str, rate_hz: float
    ) -> None:
        self._device, self._rate_hz = device, rate_hz
        listed = (c_size_t * len(channels))(*channels)
        self._handle = device.call(
            "setupStream", _RX, FORMATS[sample_type].encode(), listed, len(listed), Kwargs.of({})
        )
        # Never less than the module's buffer: SoapyHackRF forgets the rest of one at an overflow.
        self.length: int = max(device.call("getStreamMTU", self._handle), round(_READ_S * rate_hz))
        self._buffers = np.empty((len(channels), self.length, 2), SAMPLE_TYPES[sample_type].dtype)
        self._pointers = (c_void_p * len(channels))(*(row.ctypes.data for row in self._buffers))
        self.sample_bytes = self._buffers[:, 0].nbytes
        self.stamped = self._overflowed = self._active = False
        self._last_ns = self._last_length = 0

    def activate(self) -> None:
        """Start. UHD starts several channels together only at a set time; others refuse one."""
        device, starts = self._device, [(0, 0)]
        if len(self._buffers) > 1 and device.call("hasHardwareTime", b""):
            starts.insert(0, (_HAS_TIME, device.call("getHardwareTime", b"") + _START_LEAD_NS))
        for flags, time_ns in starts:
            complaints.clear()
            code = device.library.SoapySDRDevice_activateStream(
                device.handle, self._handle, flags, time_ns, 0
            )
            if not code:
                self._active = True
                return
        raise device.failure("would not start", code)

    def read(self, most_missing_s: float) -> tuple[bytes, int | None] | None:
        """Whatever arrives within one poll, and how many samples were lost before it.

        The count is None if the device lost some and cannot say how many, or if its clock went
        back, or on by more than `most_missing_s`.
        """
        device, flags, time_ns = self._device, c_int(0), c_longlong(0)
        count = device.library.SoapySDRDevice_readStream(
            *(device.handle, self._handle, self._pointers, self.length),
            *(flags, time_ns, round(POLL_S * 1e6)),
        )
        if count in (_OVERFLOW, _CORRUPTION):
            self._overflowed = True
        elif count < _TIMEOUT:
            raise device.failure("stopped", count)
        if count <= 0:
            return None
        stamped, jump = bool(flags.value & _HAS_TIME), 0
        if stamped and self.stamped:
            jump = round((time_ns.value - self._last_ns) * 1e-9 * self._rate_hz) - self._last_length
        missing: int | None = None if self._overflowed else 0
        if abs(jump) > _STAMP_TOLERANCE:
            missing = jump if 0 < jump <= most_missing_s * self._rate_hz else None
        self.stamped, self._overflowed = stamped, False
        self._last_ns, self._last_length = time_ns.value, count
        return self._buffers[:, :count].swapaxes(0, 1).tobytes(), missing

    def close(self) -> None:
        """Stop and release the stream, as far as the device still answers."""
        if self._active:
            with suppress(OSError):
                self._device.call("deactivateStream", self._handle, 0, 0)
        with suppress(OSError):
            self._device.call("closeStream", self._handle)
