"""SoapySDR's C library through ctypes: loading it, its types, and finding devices."""

import atexit
import ctypes
import ctypes.util
import functools
import logging
import os
import sys
from collections import deque
from collections.abc import Mapping
from ctypes import (
    POINTER,
    c_bool,
    c_char_p,
    c_double,
    c_int,
    c_long,
    c_longlong,
    c_size_t,
    c_void_p,
)
from pathlib import Path
from typing import Any, Self

_log = logging.getLogger(__name__)

#: Names the library's file, where it is not in one of the usual places.
LIBRARY_VARIABLE = "COMMENSAL_SOAPY_LIBRARY"

_ABI = "0.8"  # 0.7 sets up a stream with other arguments
_FILES = (
    f"libSoapySDR.so.{_ABI}",
    str(Path(sys.prefix, "lib", f"libSoapySDR.so.{_ABI}")),
    f"libSoapySDR.{_ABI}.dylib",
    f"/opt/homebrew/lib/libSoapySDR.{_ABI}.dylib",
)
_INSTALL = (
    f"install version {_ABI} and your radio's module, such as with "
    f"`sudo apt install libsoapysdr{_ABI} soapysdr-module-hackrf`"
)
_ERROR_LEVEL = 3


class Kwargs(ctypes.Structure):
    """SoapySDRKwargs: a table of strings."""

    _fields_ = (("size", c_size_t), ("keys", POINTER(c_char_p)), ("values", POINTER(c_char_p)))

    @classmethod
    def of(cls, table: Mapping[str, str]) -> Self:
        """The same table, in memory that Python owns."""
        strings = c_char_p * len(table)
        keys, values = (strings(*map(os.fsencode, each)) for each in (table, table.values()))
        return cls(len(table), keys, values)

    def to_dict(self) -> dict[str, str]:
        """A copy that outlives the library's memory."""
        return {os.fsdecode(self.keys[i]): os.fsdecode(self.values[i]) for i in range(self.size)}


class Range(ctypes.Structure):
    """SoapySDRRange."""

    _fields_ = (("minimum", c_double), ("maximum", c_double), ("step", c_double))


_LogHandler = ctypes.CFUNCTYPE(None, c_int, c_char_p)
_CHANNEL = c_void_p, c_int, c_size_t  # a device, a direction and a channel
_STREAM = c_void_p, c_void_p
_LENGTH, _KWARGS, _STRINGS = POINTER(c_size_t), POINTER(Kwargs), POINTER(c_char_p)

# Each result and its arguments, from Device.h. A string that we must free is a bare pointer.
_DEVICE_CALLS: dict[str, tuple[Any, ...]] = {
    "lastStatus": (c_int,),
    "lastError": (c_char_p,),
    "enumerate": (_KWARGS, _KWARGS, _LENGTH),
    "make": (c_void_p, _KWARGS),
    "unmake": (c_int, c_void_p),
    "getNumChannels": (c_size_t, c_void_p, c_int),
    "readSetting": (c_void_p, c_void_p, c_char_p),
    "writeSetting": (c_int, c_void_p, c_char_p, c_char_p),
    "hasHardwareTime": (c_bool, c_void_p, c_char_p),
    "getHardwareTime": (c_longlong, c_void_p, c_char_p),
    "listAntennas": (_STRINGS, *_CHANNEL, _LENGTH),
    "setAntenna": (c_int, *_CHANNEL, c_char_p),
    "getSampleRateRange": (POINTER(Range), *_CHANNEL, _LENGTH),
    "setSampleRate": (c_int, *_CHANNEL, c_double),
    "getSampleRate": (c_double, *_CHANNEL),
    "getFrequencyRange": (POINTER(Range), *_CHANNEL, _LENGTH),
    "setFrequency": (c_int, *_CHANNEL, c_double, _KWARGS),
    "getFrequency": (c_double, *_CHANNEL),
    "hasFrequencyCorrection": (c_bool, *_CHANNEL),
    "setFrequencyCorrection": (c_int, *_CHANNEL, c_double),
    "hasGainMode": (c_bool, *_CHANNEL),
    "setGainMode": (c_int, *_CHANNEL, c_bool),
    "getGainMode": (c_bool, *_CHANNEL),
    "listGains": (_STRINGS, *_CHANNEL, _LENGTH),
    "getGainRange": (Range, *_CHANNEL),
    "setGain": (c_int, *_CHANNEL, c_double),
    "getGain": (c_double, *_CHANNEL),
    "getGainElementRange": (Range, *_CHANNEL, c_char_p),
    "setGainElement": (c_int, *_CHANNEL, c_char_p, c_double),
    "getNativeStreamFormat": (c_void_p, *_CHANNEL, POINTER(c_double)),
    "setupStream": (c_void_p, c_void_p, c_int, c_char_p, POINTER(c_size_t), c_size_t, _KWARGS),
    "getStreamMTU": (c_size_t, *_STREAM),
    "activateStream": (c_int, *_STREAM, c_int, c_longlong, c_size_t),
    "readStream": (
        *(c_int, *_STREAM, POINTER(c_void_p), c_size_t),
        *(POINTER(c_int), POINTER(c_longlong), c_long),
    ),
    "deactivateStream": (c_int, *_STREAM, c_int, c_longlong),
    "closeStream": (c_int, *_STREAM),
}
_OTHER_CALLS: dict[str, tuple[Any, ...]] = {
    "SoapySDR_free": (None, c_void_p),
    "SoapySDR_errToStr": (c_char_p, c_int),
    "SoapySDR_registerLogHandler": (None, c_void_p),
    "SoapySDRStrings_clear": (None, POINTER(_STRINGS), c_size_t),
    "SoapySDRKwargsList_clear": (None, _KWARGS, c_size_t),
}

#: The latest error that a module logged. Some say why they failed in no other way.
complaints: deque[str] = deque(maxlen=1)


def load_library() -> ctypes.CDLL:
    """The library, or one line on how to get it."""
    return _load(os.environ.get(LIBRARY_VARIABLE))


@functools.cache
def _load(named: str | None) -> ctypes.CDLL:
    library = _open(named)
    library.SoapySDR_getABIVersion.restype = c_char_p
    abi = one_line(library.SoapySDR_getABIVersion())
    if abi.partition("-")[0] != _ABI:
        raise OSError(f"SoapySDR {abi} cannot be used; {_INSTALL}")
    calls = {f"SoapySDRDevice_{name}": types for name, types in _DEVICE_CALLS.items()}
    for name, (result, *arguments) in (calls | _OTHER_CALLS).items():
        function = getattr(library, name)
        function.restype, function.argtypes = result, arguments
    library.SoapySDR_registerLogHandler(_on_log)
    # Modules may log once Python has gone. Any C function that does nothing will do for that.
    atexit.register(library.SoapySDR_registerLogHandler, library.SoapySDR_getABIVersion)
    return library


def _open(named: str | None) -> ctypes.CDLL:
    for file in [named] if named else [*_FILES, None]:
        try:
            library = ctypes.CDLL(file or ctypes.util.find_library("SoapySDR") or "SoapySDR")
        except OSError:
            continue
        if hasattr(library, "SoapySDR_getABIVersion"):
            return library
    where = f" at {named}, which {LIBRARY_VARIABLE} names" if named else ""
    raise OSError(f"SoapySDR was not found{where}; {_INSTALL}")


@_LogHandler
def _on_log(level: int, message: bytes | None) -> None:
    _log.debug(f"SoapySDR: {one_line(message)}")
    if level <= _ERROR_LEVEL:
        complaints.append(one_line(message))


def one_line(text: bytes | str | None) -> str:
    """A module's words, fit to print within a line."""
    written = os.fsdecode(text or "")
    return " ".join("".join(each if each.isprintable() else " " for each in written).split())


def find_devices(args: Mapping[str, str]) -> list[dict[str, str]]:
    """The arguments of each device that matches `args`. Without a driver, every module looks."""
    library, length = load_library(), c_size_t()
    found = library.SoapySDRDevice_enumerate(Kwargs.of(args), length)
    try:
        return [found[i].to_dict() for i in range(length.value)]
    finally:
        library.SoapySDRKwargsList_clear(found, length)
