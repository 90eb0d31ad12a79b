"""What must be made again: which stages, from which stored files, under which settings."""

from collections.abc import Sequence
from typing import NamedTuple

from pipeline.radar.chain import ALWAYS_KEPT, Chain
from pipeline.settings.config import Config
from pipeline.settings.radar import KeepSettings
from pipeline.settings.stages import settings_before
from recordings.radar_facts import Origin
from recordings.run_folder import RunFolder
from recordings.stage_file import Header
from recordings.stages import INTERVAL_STAGES, RADAR_STAGES, STAGES, StageSpec


class Work(NamedTuple):
    """By their files' names: the stages to run, the stored results to read, and those to store."""

    todo: list[str]
    inputs: list[str]
    keep: list[str]


def plan_work(folder: RunFolder, chain: Chain, wanted: StageSpec) -> Work:
    """The fewest stages that lead to `wanted`. With no inputs, they start from the recording."""

    def is_stored(file: str) -> bool:
        header = folder.header(file)
        return header is not None and header.identity == chain.headers[file].identity

    order = [file for file in chain.stages if STAGES[file].made_with is None]
    todo = [wanted.file]
    while True:
        needed = {file for each in todo for file in STAGES[each].needs}
        inputs = [file for file in order if file in needed and file not in todo]
        if all(map(is_stored, inputs)):
            break
        todo.insert(0, order[order.index(todo[0]) - 1])
    commands = {STAGES[file].name for file in todo}
    by_products = [
        spec.file
        for spec in map(STAGES.__getitem__, chain.stages)
        if spec.made_with == wanted.name
        or (spec.made_with in commands and not is_stored(spec.file))
    ]
    todo = [file for file in chain.stages if file in (*todo, *by_products)]
    keep = [f for f in todo if f in (wanted.file, *by_products) or folder.file(f).exists()]
    return Work(todo, inputs, keep)


def kept_files(chain: Chain, config: Config) -> list[str]:
    """The files that a whole run stores, before its tracks."""
    asked = config[KeepSettings].keep or ()
    return [file for file in chain.stages if file in (*ALWAYS_KEPT, *asked) or "all" in asked]


def outdated(folder: RunFolder, header: Header, keep: Sequence[str]) -> list[str]:
    """Earlier stages' files that a whole run neither rewrites nor agrees with."""
    stored = {file: folder.header(file) for file in header.lineage if file not in keep}
    return [file for file, old in stored.items() if old and old.identity != header.lineage[file]]


def stored_config(header: Header, spec: StageSpec) -> Config:
    """The settings with which the stages before `spec` were run, from a header that has them."""
    return Config.parse(header.settings, settings_before(spec))


def latest_header(folder: RunFolder, spec: StageSpec) -> Header:
    """The header that says how the stages before `spec` were last run."""
    folder.require_folder()
    folder.require_one_station()
    before = RADAR_STAGES[: RADAR_STAGES.index(spec)]
    if earlier := [each.file for each in before if folder.file(each.file).exists()]:
        folder.open(earlier[-1]).close()  # refuses a stale or damaged input
    current = [folder.header(each.file) for each in INTERVAL_STAGES if folder.has(each.file)]
    headers = [header for header in current if header and Origin.of(header)]
    for each in () if headers else INTERVAL_STAGES:
        folder.header(each.file, strict=True)  # damage may be the reason
    if not headers and folder.file("detections").exists():
        raise ValueError(
            f"{folder.path} holds imported detections and no samples; "
            f"go on with `{folder.command('tracks')}`, with the tracker's flags alone"
        )
    if not headers:
        raise ValueError(f"{folder.path} has no iq yet; run `{folder.command('iq')}`")
    return max(headers, key=_depth)


def _depth(header: Header) -> tuple[int, bool]:
    """How many stages' settings a header holds. A by-product adds none, and comes second."""
    own = STAGES[header.stage].made_with is None
    return len(header.lineage) + own, own
