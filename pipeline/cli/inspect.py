"""``commensal inspect``."""

import json
import textwrap
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pipeline.cli.options import PATH, settings_options
from pipeline.settings.config import Config
from pipeline.settings.devices import ReceiverSettings
from pipeline.settings.files import FileSettings
from pipeline.settings.radar import CancelSettings, MapSettings, ReplaySettings
from pipeline.settings.shared import TuningSettings

if TYPE_CHECKING:
    from pipeline.inspection import Examination

_LISTEN_S = 4.0
_NO_FLOOR = "The samples look sound, but the noise floor of their map could not be measured."


@click.command()
@click.argument("sources", nargs=-1, type=PATH, metavar="SOURCE...")
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
@settings_options(
    TuningSettings, FileSettings, ReceiverSettings, ReplaySettings, CancelSettings, MapSettings
)
def inspect(sources: tuple[Path, ...], as_json: bool, config: Config) -> None:
    """Say what a recording is, what is wrong with it, and what to do about that.

    SOURCE is one multichannel file, one file per channel (reference first) or a folder of
    Heimdall frames. With --device in its place, listen to a receiver for 4 s, or for --seconds.
    """
    if not sources and config[ReceiverSettings].device is None:
        raise click.UsageError("name a recording, or a receiver with --device")
    from pipeline.inspection import FirstSeconds, examine

    if sources:
        from pipeline.sources.files import open_files

        source = open_files(sources, config, default_channels=2)
    else:
        from pipeline.live import open_live

        seconds = config[ReceiverSettings].seconds or _LISTEN_S
        with open_live(config.replacing(ReceiverSettings, seconds=seconds)) as live:
            source = FirstSeconds(live, seconds).fill()
    with source:
        result = examine(source, config)
    click.echo(json.dumps(asdict(result), indent=2) if as_json else _text(result))


def _text(result: "Examination") -> str:
    from pipeline.inspection.floor import FLOOR

    lines = [f"{heading:<13} {text}" for heading, text in result.facts.items()]
    for finding in result.findings:
        lines += ["", finding.seen, textwrap.indent(f"Remedy: {finding.remedy}", "  ")]
    if not result.findings:
        lines += ["", "No fault found." if FLOOR in result.facts else _NO_FLOOR]
    return "\n".join(lines)
