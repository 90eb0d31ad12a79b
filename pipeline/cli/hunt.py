"""``commensal hunt``: bearings, position, fix and page, live."""

from pathlib import Path

import click

from pipeline.cli.options import PATH, run_output, settings_options
from pipeline.settings.config import Config
from pipeline.settings.hunt import HUNT_SETTINGS
from pipeline.settings.views import AddressSettings, ServeSettings, TileSettings


@click.command()
@click.argument("source", nargs=-1, type=PATH)
@run_output
@click.option("--force", is_flag=True, help="Start again, in place of going on with RUN.")
@settings_options(HUNT_SETTINGS[0], AddressSettings, TileSettings, *HUNT_SETTINGS[1:])
def hunt(source: tuple[Path, ...], run: Path, force: bool, config: Config) -> None:
    """Find a transmitter as you drive, with a compass, a map and advice on a phone.

    \b
    commensal hunt --device sim -o RUN           a simulated hunt
    commensal hunt --kraken mydata.csv -o RUN    a KrakenSDR's growing log
    commensal hunt --device heimdall://HOST --array ring:0.235 --gps gpsd -o RUN

    SOURCE is an array's recording, which is played in real time. Ctrl-C ends a hunt, and the same
    command goes on with it. Add --host 0.0.0.0 to let a phone in.
    """
    from pipeline.hunt.opening import open_hunt, stop_signals
    from pipeline.hunt.terminal import Commentary, summary
    from pipeline.views.hunt import HuntPage
    from recordings.run_folder import RunFolder

    folder, comment = RunFolder(run), Commentary(click.echo)
    address = ServeSettings(**config[AddressSettings].by_key())
    with folder.writing():
        page = HuntPage(folder, address, config[TileSettings])
        with (
            page.server.in_background(),
            open_hunt(source, folder, config, force=force) as hunting,
            stop_signals() as stopping,
        ):
            click.echo("\n".join(page.directions()))
            for state in hunting.follow(stopping):
                page.state = state
                comment(state)
    click.echo("\n".join(summary(state, folder)))
