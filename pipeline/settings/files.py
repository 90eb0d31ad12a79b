"""What a recording may leave unsaid about its own layout."""

from dataclasses import dataclass
from typing import Any

from pipeline.settings.base import Choice, Settings, integer, setting, text

#: Other programs' names for the same things.
_ALIASES = {
    "ci8": "cs8",
    "ci16": "cs16",
    "sc16": "cs16",
    "ci16_be": "cs16_be",
    "ci32": "cs32",
    "fc32": "cf32",
    "cfile": "cf32",
    "complex64": "cf32",
    "complex128": "cf64",
}


class _Format(Choice):
    """A format's name, also as a suffix or in SigMF's spelling."""

    def __call__(self, given: Any) -> str:
        name = str(given).strip().lower().lstrip(".").removesuffix(".iq").removesuffix("_le")
        return super().__call__(_ALIASES.get(name, name))


_SAMPLE_TYPES = ("cu8", "cs8", "cu16", "cs16", "cs16_be", "cs32", "cf32", "cf32_be", "cf64")
_LAYOUTS = ("rspduo", "usrp", "sigmf", "wav", "iqf", "hdf5", "npy", "mat")


@dataclass(frozen=True, kw_only=True)
class FileSettings(Settings):
    """How to read a recording whose content and name do not tell."""

    format: str | None = setting(
        None,
        _Format(*_SAMPLE_TYPES, *_LAYOUTS),
        "Sample type or layout, where the file and its suffix do not tell.",
    )
    channels: int | None = setting(
        None, integer(1, 64), "Number of channels in raw files, all files together."
    )
    variables: str | None = setting(
        None,
        text,
        "Arrays to read from a .mat, .npz or HDF5 file, reference first.",
        metavar="NAME,NAME",
    )
    usrp_block: int | None = setting(
        None,
        integer(1, 1 << 22),
        "Samples in each channel's turn in a .usrp.iq file.  [default: measured]",
    )
