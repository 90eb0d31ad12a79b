"""Open the recordings that a command was given."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pipeline.settings.files import FileSettings
from pipeline.settings.shared import TuningSettings
from recordings.iq import open_recording
from recordings.source import Source


def open_files(
    paths: Sequence[Path], given: Mapping[str, Any], *, default_channels: int = 1
) -> Source:
    """Open `paths` as one source, under the `FileSettings` and `TuningSettings` in `given`.

    A lone headerless file is read as `default_channels` interleaved channels, unless
    ``--channels`` or its name says otherwise.
    """
    files, tuning = FileSettings.pick(given), TuningSettings.pick(given)
    return open_recording(
        paths,
        format=files.format,
        rate_hz=tuning.rate_hz,
        frequency_hz=tuning.frequency_hz,
        channels=files.channels,
        default_channels=default_channels,
        variables=[name.strip() for name in (files.variables or "").split(",") if name.strip()],
        block_samples=files.usrp_block,
    )
