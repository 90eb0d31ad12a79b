"""``commensal convert``."""

from pathlib import Path

import click

from pipeline.cli.options import PATH, recording_output, settings_options
from pipeline.console.wording import count
from pipeline.settings.config import Config
from pipeline.settings.files import FileSettings
from pipeline.settings.shared import TuningSettings


@click.command()
@click.argument("sources", nargs=-1, required=True, type=PATH, metavar="SOURCE...")
@recording_output
@settings_options(TuningSettings, FileSettings)
def convert(sources: tuple[Path, ...], name: Path, force: bool, config: Config) -> None:
    """Rewrite a recording as SigMF, with all its channels in one file.

    SOURCE is one multichannel file, one file per channel (reference first) or a folder of
    Heimdall frames. Gaps stay marked.
    """
    from pipeline.sources.files import convert_files

    meta_path, info = convert_files(sources, name, config, force=force)
    seconds = (info.n_samples or 0) / info.rate_hz
    click.echo(
        f"Wrote {meta_path}: {count(info.n_channels, 'channel')} of "
        f"{info.sample_type}, {seconds:.4g} s at {info.rate_hz:.10g} samples/s"
    )
