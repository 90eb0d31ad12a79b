"""The ``demo`` command."""

from pathlib import Path

import click

from pipeline.cli.options import PATH, force_option


@click.command()
@click.option(
    "-o",
    "--output",
    "folder",
    type=PATH,
    default="commensal-demo",
    show_default=True,
    metavar="DIR",
    help="Where to put the recordings and the results.",
)
@force_option
def demo(folder: Path, force: bool) -> None:
    """Simulate a radar and a fox hunt, and put both on a map. Needs no radio."""
    from pipeline.demo.radar import run_demo

    for line in run_demo(folder, force=force):
        click.echo(line)
