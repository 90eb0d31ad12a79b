"""``commensal serve``: a run in a browser, as it grows."""

from contextlib import suppress
from pathlib import Path

import click

from pipeline.cli.options import run_argument, settings_options
from pipeline.settings.config import Config
from pipeline.settings.span import SpanSettings
from pipeline.settings.views import ServeSettings, TileSettings


@click.command()
@run_argument
@settings_options(ServeSettings, SpanSettings, TileSettings)
def serve(run: Path, config: Config) -> None:
    """Show RUN in a browser and as JSON, following it as it grows. It may be started first.

    RUN may be the SITE that monitor writes.
    """
    from pipeline.views.model import has_results
    from pipeline.views.server import RunServer
    from recordings.run_folder import RunFolder

    folder = RunFolder(run)
    server = RunServer(
        folder, config[ServeSettings], config[TileSettings], span=config[SpanSettings]
    )
    with server, suppress(KeyboardInterrupt):
        click.echo(f"Serving {run} at {server.url} (Ctrl-C stops)")
        if not has_results(server.follower.folder):
            click.echo(f"{run} holds no results yet; the page will fill once a run starts there.")
        server.serve_forever()
