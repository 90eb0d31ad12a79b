"""Open the recordings that a command was given, or rewrite them as SigMF."""

import logging
import tempfile
from collections.abc import Sequence
from pathlib import Path

from pipeline.console.progress import with_progress
from pipeline.settings.config import Config
from pipeline.settings.files import FileSettings
from pipeline.settings.shared import TuningSettings
from recordings.iq import SigmfWriter, open_recording
from recordings.source import Source, StreamInfo


def open_files(paths: Sequence[Path], config: Config, *, default_channels: int = 1) -> Source:
    """Open `paths` as one source, under the `FileSettings` and `TuningSettings` in `config`.

    A lone headerless file is read as `default_channels` interleaved channels, unless
    ``--channels`` or its name says otherwise or, with a default above one, its samples do.
    """
    files, tuning = config[FileSettings], config[TuningSettings]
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


def convert_files(
    paths: Sequence[Path], name: Path, config: Config, *, force: bool = False
) -> tuple[Path, StreamInfo]:
    """Write a recording as SigMF; return the metadata file and what it holds.

    A recording that is already called `name` stays intact until the new one is whole.
    """
    meta_path, data_path = SigmfWriter.paths(name, force=force)
    inputs = {Path(f"{path}{end}").resolve() for path in paths for end in ("", ".sigmf-meta")}
    if inputs & {meta_path.resolve(), data_path.resolve()}:
        raise ValueError(f"{meta_path} is the recording being read; give -o another name")
    with (
        open_files(paths, config, default_channels=2) as source,
        tempfile.TemporaryDirectory(".partial", f"{meta_path.stem}.", meta_path.parent) as folder,
    ):
        if source.info.frequency_hz is None:
            logging.getLogger(__name__).warning(
                "the centre frequency is not known; add --frequency to store it"
            )
        with SigmfWriter(Path(folder, meta_path.name), source.info) as writer:
            for block in with_progress(source.blocks(), "Converting", None):
                writer.write(block)
        writer.data_path.replace(data_path)
        writer.meta_path.replace(meta_path)
    return meta_path, source.info
