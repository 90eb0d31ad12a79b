"""librtlsdr through pyrtlsdr: loading it, listing dongles, and explaining its errors."""

import ctypes
import logging
import os
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

_log = logging.getLogger(__name__)

RENAME_REMEDY = "plug in one at a time and run `rtl_eeprom -s SERIAL`"

_INSTALL = "install the bundled one with `pip install 'pyrtlsdr[lib]'`, or use rtl_tcp://HOST:PORT"
_REPLUG = "plug it in again, without a hub, and check with `commensal devices`"
_USB_FAULTS = {
    -3: "may not be opened by this user; install the rtl-sdr udev rules "
    "(`sudo apt install rtl-sdr`), join the plugdev group, and plug it in again",
    -4: f"was unplugged; {_REPLUG}",
    -5: "has no usable USB driver; on Windows, give it the WinUSB driver with Zadig",
    -6: "is in use; close the program that has it, or unload the television driver with "
    "`sudo rmmod dvb_usb_rtl28xxu`",
    -12: "has no usable USB driver; on Windows, give it the WinUSB driver with Zadig",
}


@dataclass(frozen=True, slots=True)
class Dongle:
    """A dongle that is plugged in. `fault` says why its serial could not be read."""

    index: int
    model: str
    serial: str
    fault: str | None = None


def load_pyrtlsdr() -> Any:
    """Import pyrtlsdr, which loads the C library, or say how to get one."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            import rtlsdr
    except ImportError:
        raise OSError(f"librtlsdr was not found; {_INSTALL}") from None
    except AttributeError:
        raise OSError(f"this librtlsdr cannot switch dithering off; {_INSTALL}") from None
    if rtlsdr.RtlSdr is None:
        raise OSError("RTLSDR_CLIENT_MODE keeps pyrtlsdr from using USB; unset that variable")
    return rtlsdr


def usb_fault(code: int | None) -> str:
    """What a libusb error code means for a dongle, and the remedy."""
    return _USB_FAULTS.get(code or 0, f"failed with USB error {code}; {_REPLUG}")


def list_dongles() -> list[Dongle]:
    """Every RTL-SDR on USB, in the library's order, without claiming any."""
    library = load_pyrtlsdr().librtlsdr
    found = []
    for index in range(library.rtlsdr_get_device_count()):
        strings = [(ctypes.c_ubyte * 256)() for _ in range(3)]
        code = library.rtlsdr_get_device_usb_strings(index, *strings)
        maker, product, serial = (_text(bytes(string)) for string in strings)
        model = f"{maker} {product}".strip() or _text(library.rtlsdr_get_device_name(index) or b"")
        found.append(Dongle(index, model, serial, usb_fault(code) if code else None))
    return found


def choose_dongles(serials: list[str]) -> list[Dongle]:
    """The dongles with `serials`, in that order; with none given, all in order of serial."""
    present = list_dongles()
    if not present:
        raise OSError("no RTL-SDR is plugged in; plug one in, or try --device sim")
    known = [dongle.serial for dongle in present if dongle.fault is None]
    if not serials or not set(serials) <= set(known):
        for dongle in present:
            if dongle.fault is not None:
                raise OSError(f"RTL-SDR number {dongle.index} {dongle.fault}")
    if not serials:
        if len(set(known)) < len(known):
            _log.warning(f"dongles share a serial, so channels may change places; {RENAME_REMEDY}")
        return sorted(present, key=lambda dongle: dongle.serial)
    for serial in serials:
        if serial not in known:
            raise OSError(f"no RTL-SDR has the serial {serial}; choose from {', '.join(known)}")
        if known.count(serial) > 1:
            raise ValueError(
                f"{known.count(serial)} dongles have the serial {serial}; {RENAME_REMEDY}"
            )
    by_serial = {dongle.serial: dongle for dongle in present}
    return [by_serial[serial] for serial in serials]


@contextmanager
def library_chatter() -> Iterator[list[str]]:
    """Divert what C code prints on standard error; the list holds its lines afterwards."""
    lines: list[str] = []
    sys.stderr.flush()
    with tempfile.TemporaryFile() as sink:
        saved = os.dup(2)
        os.dup2(sink.fileno(), 2)
        try:
            yield lines
        finally:
            os.dup2(saved, 2)
            os.close(saved)
            sink.seek(0)
            lines += sink.read().decode(errors="replace").splitlines()


def _text(string: bytes) -> str:
    written = string.partition(b"\0")[0].decode("utf-8", errors="replace")
    return "".join(letter if letter.isprintable() else "?" for letter in written)
