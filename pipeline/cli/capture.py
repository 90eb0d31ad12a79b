"""The ``capture`` and ``devices`` commands."""

import shlex
from pathlib import Path

import click

from pipeline.cli.options import recording_output, settings_options
from pipeline.settings.config import Config
from pipeline.settings.devices import ReceiverSettings
from pipeline.settings.shared import TuningSettings


@click.command()
@settings_options(ReceiverSettings, TuningSettings)
@recording_output
def capture(name: Path, force: bool, config: Config) -> None:
    """Record from a receiver to SigMF, in the receiver's own sample type.

    The first receiver named is channel 0, the reference. Ctrl-C ends the recording; it
    stays readable whatever ends it, and lost samples are marked as gaps.
    """
    from pipeline.live.capture import record

    meta_file = record(name, config, force=force)
    click.echo(f"Next: commensal inspect {shlex.quote(str(meta_file))}", err=True)


@click.command()
@click.option(
    "--device",
    metavar="soapy:ARGS",
    help="List only the SoapySDR devices that match, and ask no other module.",
)
def devices(device: str | None) -> None:
    """List the receivers that are plugged in, and how to name others."""
    from pipeline.live.capture import describe_devices

    click.echo("\n".join(describe_devices(device)))
