"""Headerless files: nothing but samples, with the channels taking turns."""

import logging
from pathlib import Path

from recordings.iq.encoding import RAW_ENCODINGS
from recordings.iq.names import read_name
from recordings.iq.recording import Hints, Recording, interleaved
from recordings.iq.region import Region


def read_raw(path: Path, format: str, hints: Hints) -> Recording:
    """Open a file of one of the `RAW_ENCODINGS`."""
    program = read_name(path.name).one_channel_program
    n_channels = hints.channels or (1 if program else hints.default_channels)
    if hints.channels is None and n_channels > 1:
        logging.getLogger(__name__).info(
            f"Reading {path.name} as {n_channels} interleaved channels; --channels changes that"
        )
    encoding = RAW_ENCODINGS[format]
    return Recording(
        description=f"{program or 'raw'} {format} file {path.name}",
        n_channels=n_channels,
        sample_type=encoding.sample_type,
        stretches=[interleaved(Region.of(path), encoding, n_channels)],
    )


def read_rspduo(path: Path, hints: Hints) -> Recording:
    """Open blah2's recording of an RSPduo: two channels of 16 bits."""
    encoding = RAW_ENCODINGS["cs16"]
    return Recording(
        description=f"blah2 RSPduo recording {path.name}",
        n_channels=2,
        sample_type=encoding.sample_type,
        stretches=[interleaved(Region.of(path), encoding, 2)],
    )
