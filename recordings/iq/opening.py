"""Recognise recordings by content and name, and open them as one source."""

import importlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from recordings.iq.encoding import RAW_ENCODINGS
from recordings.iq.heimdall import SYNC_WORD
from recordings.iq.joining import join
from recordings.iq.names import natural_order, read_name
from recordings.iq.raw import read_raw
from recordings.iq.recording import FileSource, Hints, Recording, check_channels
from recordings.iq.region import Region
from recordings.iq.sigmf_metadata import COLLECTION, DATA, META
from recordings.source import Source

#: Each format's reader, imported when needed, since some bring in large libraries.
_READERS = {
    "sigmf": "sigmf_files:read_sigmf",
    "collection": "sigmf_files:read_collection",
    "archive": "sigmf_files:read_archive",
    "wav": "wav:read_wav",
    "iqf": "heimdall_files:read_frames",
    "rspduo": "raw:read_rspduo",
    "usrp": "usrp:read_usrp",
    "hdf5": "hdf5:read_hdf5",
    "npy": "npy:read_npy",
    "npz": "npy:read_npz",
    "mat": "mat:read_mat",
}
_SUFFIXES = {
    META: "sigmf",
    COLLECTION: "collection",
    **dict.fromkeys((".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"), "archive"),
    **dict.fromkeys((".wav", ".rf64"), "wav"),
    **dict.fromkeys((".h5", ".hdf5"), "hdf5"),
    **{f".{name}": name for name in ("iqf", "npy", "npz", "mat")},
}
_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_MAX_RATE_HZ = 1e10
_MAX_FREQUENCY_HZ = 1e12
_MAX_SECONDS = 366 * 86_400
_LAST_YEAR = 9000


def open_recording(
    paths: Sequence[Path],
    *,
    format: str | None = None,
    rate_hz: float | None = None,
    frequency_hz: float | None = None,
    channels: int | None = None,
    default_channels: int = 1,
    variables: Sequence[str] = (),
    block_samples: int | None = None,
) -> Source:
    """Open one multichannel file, one file per channel, or Heimdall frames.

    Parameters
    ----------
    format
        The sample type or layout of headerless files, such as ``cs16`` or ``rspduo``. For SigMF,
        WAV and arrays of integers, a sample type replaces the one in the metadata.
    rate_hz, frequency_hz
        These replace what the metadata or the name says. Only the rate has to be known.
    channels
        The number of channels in all the files together.
    default_channels
        What a lone headerless file is taken to hold if neither `channels` nor its name says.
        Above one, it gives way to a number that the samples themselves show.
    variables
        The arrays to read from a .mat, .npz or HDF5 file, reference first.
    block_samples
        The length of each channel's turn in blah2's USRP layout; by default it is measured.
    """
    if format is not None and format not in RAW_ENCODINGS and format not in _READERS:
        raise ValueError(f"--format must be one of {', '.join([*RAW_ENCODINGS, *_READERS])}")
    files = _files([Path(path) for path in paths])
    formats = [_recognise(path, format) for path in files]
    hints = Hints(
        encoding=RAW_ENCODINGS.get(format or ""),
        channels=None if set(formats) == {"iqf"} else _channels_each(channels, len(files)),
        default_channels=default_channels if len(files) == 1 else 1,
        variables=tuple(variables),
        block_samples=block_samples,
        rate_hz=rate_hz,
    )
    recording = _read_all(files, formats, hints)
    if channels not in (None, recording.n_channels):
        raise ValueError(
            f"--channels is {channels}, but there are {recording.n_channels} in "
            f"{recording.description}; leave --channels out"
        )
    return _source(replace(recording, frequency_hz=frequency_hz or recording.frequency_hz))


def _files(paths: list[Path]) -> list[Path]:
    """The files that `paths` stand for, with both halves of a SigMF pair counted once."""
    if not paths:
        raise ValueError("no recording was given; name a file, one file per channel, or a folder")
    files: list[Path] = []
    for path in paths:
        if path.is_dir() and not Path(f"{path}{META}").is_file():
            files += _in_folder(path)
            continue
        meta = Path(str(path).removesuffix(DATA) + META)
        if meta.is_file() and (path.name.endswith(DATA) or not path.is_file()):
            path = meta
        elif not path.exists():
            raise ValueError(f"{path} does not exist; check the name")
        elif not path.is_file():
            raise ValueError(f"{path} is not an ordinary file; save the samples to a file first")
        half = Path(str(path).removesuffix(META) + DATA)
        if not (path in files and half in paths and path in paths):
            files.append(path)
    return files


def _in_folder(folder: Path) -> list[Path]:
    files = [p for p in folder.iterdir() if p.is_file() and not p.name.startswith(".")]
    for suffix in (".iqf", COLLECTION, META):
        found = [path for path in files if path.name.lower().endswith(suffix)]
        if len(found) == 1 or (found and suffix == ".iqf"):
            return sorted(found, key=lambda path: natural_order(path.name))
    raise ValueError(
        f"{folder} is a folder with neither Heimdall .iqf frames nor a single SigMF recording; "
        "name the files to read, reference first"
    )


def _recognise(path: Path, given: str | None) -> str:
    """A file's format: its content decides, then --format, then its name."""
    head = Region.of(path).peek(0, 520)
    if not head and given != "iqf" and path.suffix != ".iqf":
        raise ValueError(f"{path} is empty; record it or copy it again")
    name = path.name.lower()
    by_suffix = next((kind for end, kind in _SUFFIXES.items() if name.endswith(end)), None)
    if by_suffix in ("sigmf", "collection", "archive"):
        return by_suffix
    found = _by_content(head) or given or by_suffix or read_name(name).format
    if found is None:
        beside = f"put its {META} file beside it, or " if name.endswith(DATA) else ""
        raise ValueError(
            f"cannot tell what {path} holds; {beside}give its sample type with --format, "
            "such as cu8 (rtl_sdr), cs8 (HackRF), cs16 or cf32 (GNU Radio)"
        )
    return found


def _by_content(head: bytes) -> str | None:
    signs = {
        "wav": head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE",
        "iqf": head.startswith(SYNC_WORD),
        "hdf5": _HDF5_MAGIC in (head[:8], head[512:520]),
        "mat": head.startswith((b"MATLAB 5.0", b"# Created by Octave")),
        "npy": head.startswith(b"\x93NUMPY"),
        "npz": head.startswith(b"PK\x03\x04") and b".npy" in head,
        "archive": head[257:262] == b"ustar",
    }
    return next((kind for kind, seen in signs.items() if seen), None)


def _channels_each(channels: int | None, n_files: int) -> int | None:
    if channels is None:
        return None
    if check_channels(channels, "--channels") % n_files:
        raise ValueError(
            f"--channels counts the channels of all {n_files} files together, so it must be a "
            f"multiple of {n_files}, got {channels}"
        )
    return channels // n_files


def _read_all(files: list[Path], formats: list[str], hints: Hints) -> Recording:
    if set(formats) == {"iqf"}:
        from recordings.iq.heimdall_files import read_frame_files

        frames = read_frame_files(files)
        return replace(frames, rate_hz=hints.rate_hz or frames.rate_hz)
    check_channels(len(files), "one file per channel")
    parts = [_read(path, kind, hints) for path, kind in zip(files, formats, strict=True)]
    names = " and ".join(path.name for path in files)
    return join(parts, parts[0].description if len(parts) == 1 else f"files {names}")


def _read(path: Path, format: str, hints: Hints) -> Recording:
    """One file, with what its name says wherever its content is silent."""
    if format in RAW_ENCODINGS:
        recording = read_raw(path, format, hints)
    else:
        module, function = _READERS[format].split(":")
        reader = getattr(importlib.import_module(f"recordings.iq.{module}"), function)
        recording = reader(path, hints)
    segments = [segment for segment in recording.segments if segment.n_samples]
    if not segments:
        raise ValueError(f"the recording {path} is empty, with no whole sample; make it again")
    named = read_name(path.name, hints.rate_hz or recording.rate_hz)
    return replace(
        recording,
        segments=segments,
        rate_hz=hints.rate_hz or recording.rate_hz or named.rate_hz,
        frequency_hz=recording.frequency_hz or named.frequency_hz,
        start_utc=recording.start_utc or named.start_utc,
    )


def _source(recording: Recording) -> Source:
    what, rate_hz, frequency_hz = recording.description, recording.rate_hz, recording.frequency_hz
    if not recording.segments:
        raise ValueError(f"{what} have no moment in common; give files recorded together")
    if rate_hz is None:
        raise ValueError(f"the sample rate of {what} is not known; give it, as in --rate 2.4M")
    if not 1 <= rate_hz <= _MAX_RATE_HZ:
        raise ValueError(f"{what} claims a sample rate of {rate_hz:g} Hz; give the true --rate")
    if frequency_hz is not None and not 0 < frequency_hz <= _MAX_FREQUENCY_HZ:
        raise ValueError(
            f"{what} claims a frequency of {frequency_hz:g} Hz; give the true --frequency"
        )
    if recording.segments[-1].end_sample > _MAX_SECONDS * rate_hz:
        raise ValueError(f"{what} claims to span over a year; check its sample rate and its gaps")
    if recording.start_utc and recording.start_utc.year > _LAST_YEAR:
        recording = replace(recording, start_utc=None)
    return FileSource(recording, float(rate_hz))
