"""What a report shows of a SITE, or of a span of one run."""

import logging
from dataclasses import replace
from datetime import timedelta

from pipeline.settings.span import SpanSettings
from pipeline.spans.runs import JoinedRuns
from pipeline.spans.selection import Selection, select
from pipeline.spans.stretches import only, stretches_of
from recordings.run_folder import RunFolder
from recordings.site import RECORD
from recordings.text import format_utc

#: A page reads every map in its span, and a day of FM has 86,400.
LONGEST_SPAN = timedelta(days=7)
_USUAL_S = 86_400.0
_MOST_SECTIONS = 4  # each has its own tables, of up to 10 MB

logger = logging.getLogger(__name__)


def sections_of(folder: RunFolder, span: SpanSettings) -> list[RunFolder] | None:
    """A SITE's runs or a span, joined as far as their set-ups allow; None for a whole run."""
    selection = select(folder, span)
    if selection is None:
        thinned = (folder.path / RECORD).is_file() and not folder.file("detections").is_file()
        return [_lenient(Selection.whole(folder))] if thinned else None
    if selection.runs and not span.given:
        everything, selection = selection.runs, select(folder, SpanSettings(length_s=_USUAL_S))
        assert selection is not None
        if everything[0].start_s < selection.span.first_s:
            logger.info("The report is of the last 24 hours; --from, --to and --last choose others")
    require_short(selection)
    runs = _lenient(selection)
    stretches = stretches_of(runs)
    if not stretches:
        problem = next(iter((runs.problems or {}).values()), None)
        raise ValueError(problem.removesuffix(".")) if problem else selection.nothing("intervals")
    if len(stretches) > _MOST_SECTIONS:
        since_s = stretches[-_MOST_SECTIONS - 1][-1].last_s + 1
        raise ValueError(
            f"the runs of {folder.path} in this span have {len(stretches)} different set-ups or "
            f"clocks, and a report holds {_MOST_SECTIONS}; give a shorter span, such as "
            f"--from {format_utc(since_s, 'seconds')}"
        )
    return [only(runs, stretch) for stretch in stretches]


def require_short(selection: Selection) -> None:
    """Refuse more of a SITE than a page can read in reasonable time."""
    hours = {
        run.start_s // 3600 for run in selection.runs or () if run.start_s >= selection.span.first_s
    }
    if timedelta(hours=len(hours) - 2) > LONGEST_SPAN:  # an hour may be begun at either end
        raise ValueError(
            f"this span of {selection.path} has {len(hours) / 24:.0f} days of runs, and a page "
            f"shows at most {LONGEST_SPAN.days}; give a shorter one, such as --last "
            f"{LONGEST_SPAN.days}d, or use `commensal export`, which has no limit"
        )


def _lenient(selection: Selection) -> JoinedRuns:
    return replace(selection.joined(), problems={})
