"""Choose the result and the format, and write the file."""

import functools
import io
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TextIO

import numpy as np

from pipeline.console.wording import count
from pipeline.exports.base import Export, stage_of
from pipeline.exports.site import SiteExport
from pipeline.settings.span import SpanSettings
from pipeline.spans.runs import Member
from pipeline.spans.selection import Selection, select
from recordings import exports
from recordings.atomic import replacing
from recordings.bearing_tables import BearingMeta
from recordings.run_folder import RunFolder
from recordings.stage_file import Header, StageReader
from recordings.text.decoding import digest

_TABLES = {".csv": exports.write_csv, ".jsonl": exports.write_jsonl, ".ndjson": exports.write_jsonl}
_MAPS = {".geojson": exports.write_geojson, ".kml": exports.write_kml, ".gpx": exports.write_gpx}
_PREFERRED = ("aircraft", "tracks", "tma", "detections", "bearings")


def export_run(
    run: RunFolder,
    path: Path,
    *,
    what: str | None = None,
    line_m: float | None = None,
    span: SpanSettings | None = None,
) -> list[str]:
    """Write a result in the format of `path`'s suffix, or as CSV to standard output for ``-``.

    `what` defaults to the most refined result that the run has. Returns a summary.
    `run` may be a SITE. If some of its files cannot be read, the rest is written before the error
    that names them.
    """
    suffix = ".csv" if str(path) == "-" else path.suffix.lower()
    if suffix not in _TABLES | _MAPS:
        raise ValueError(
            f"the name {path.name} does not say which format to write; "
            "end it with .csv, .jsonl, .geojson, .kml or .gpx"
        )
    selection = select(run, span or SpanSettings())
    what = what or _most_refined(run, selection)
    with ExitStack() as stack:
        if selection and selection.runs is not None:
            result: Export = SiteExport(
                selection, what, functools.partial(_result, what, line_m=line_m)
            )
        else:
            result = _open(what, selection.joined() if selection else run, line_m, stack)
        file = stack.enter_context(_destination(path, result.header))
        if suffix in _TABLES:
            names = _names(result)
            pieces = (_with_all(names, piece) for piece in result.pieces())
            written = count(_TABLES[suffix](file, names, pieces), "row")
        else:
            written = count(_MAPS[suffix](file, what, result.features()), "feature")
            if result.start_s is None:
                result.notes["The map has no times, since the run's start in UTC is not known"] = (
                    None
                )
    where = "standard output" if str(path) == "-" else path
    if unread := result.unread:
        raise ValueError(
            f"wrote {what} to {where} ({written}) without {count(len(unread), 'file')} that could "
            f"not be read: {'. '.join(unread)}"
        )
    return [f"Wrote {what} to {where}: {written}", *result.notes]


def _most_refined(run: RunFolder, selection: Selection | None) -> str:
    if selection is None:
        run.require_folder()
    members = selection.members() if selection else [Member.listed(run)]
    if held := {what for member in members for what in _PREFERRED if member.has(what)}:
        return min(held, key=_PREFERRED.index)
    if selection and selection.runs is not None:
        raise selection.nothing("results")
    raise ValueError(
        f"{run.path} has nothing to export; fill it with `commensal run`, `commensal bearings` "
        "or `commensal import`"
    )


def _open(what: str, run: RunFolder, line_m: float | None, stack: ExitStack) -> Export:
    """The run's own result, or else that of all its stations."""
    stage = stage_of(what)
    stations = [each for each in run.stations() if each.file(stage).is_file()]
    if run.file(stage).is_file() or not stations:
        return _result(what, run, stack.enter_context(run.open(stage)), line_m)
    from pipeline.exports.stations import StationsExport

    return StationsExport(run, [_open(what, each, line_m, stack) for each in stations])


def _result(what: str, run: RunFolder, reader: StageReader, line_m: float | None) -> Export:
    if what in ("aircraft", "candidates"):
        from pipeline.exports.aircraft import AircraftExport, CandidateExport

        return (AircraftExport if what == "aircraft" else CandidateExport)(run, reader)
    if what == "fixes":
        from pipeline.exports.fixes import FixExport

        return FixExport(run, reader)
    if what in ("bearings", "tma"):
        from pipeline.exports.bearings import BearingExport, TmaExport

        return (TmaExport if what == "tma" else BearingExport)(run, reader, line_m)
    from pipeline.exports.radar import DetectionExport, TrackExport

    return (TrackExport if what == "tracks" else DetectionExport)(run, reader)


@contextmanager
def _destination(path: Path, header: Header) -> Iterator[TextIO]:
    if str(path) == "-":
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        yield sys.stdout
        return
    if path.is_file() and digest(path) in (header.source, *BearingMeta.of(header).inputs):
        raise ValueError(f"{path} is the log that this run was made from; give -o another name")
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        yield file


def _with_all(names: list[str], piece: exports.Columns) -> exports.Columns:
    """Runs of one SITE may differ in their columns."""
    blank = [""] * len(piece[names[0]])
    return {name: piece.get(name, blank) for name in names}


def _names(result: Export) -> list[str]:
    """The columns that are always written, then those of the others that hold anything."""
    filled: dict[str, bool] = dict.fromkeys(result.always, True)
    for piece in result.pieces():
        for name, column in piece.items():
            if not filled.get(name):
                filled[name] = any(column if isinstance(column, list) else np.isfinite(column))
    return [name for name, has_values in filled.items() if has_values]
