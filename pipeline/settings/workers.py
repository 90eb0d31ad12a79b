"""Where work that can be split is done."""

from dataclasses import dataclass

from pipeline.settings.base import Settings, integer, setting, text


@dataclass(frozen=True, kw_only=True)
class WorkerSettings(Settings):
    """Local processes, or a Dask cluster. Neither changes a result."""

    workers: int | None = setting(
        None, integer(1, 1024), "Local processes.  [default: one per core]", metavar="N"
    )
    scheduler: str | None = setting(
        None,
        text,
        "Use the Dask cluster at this address, as in tcp://HOST:8786.",
        metavar="ADDRESS",
    )
