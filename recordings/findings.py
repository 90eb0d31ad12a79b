"""What is wrong with a recording, as kept in a run's findings.json."""

import json
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, TypeVar

from recordings.atomic import replacing

_Item = TypeVar("_Item")

_FILE_NAME = "findings.json"
_VERSION = 1
_MAX_BYTES = 1 << 20


@dataclass(frozen=True, slots=True)
class Finding:
    """One fault: a fixed `code` for scripts, and what was `seen` and its `remedy` as sentences."""

    code: str
    seen: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.seen} {self.remedy}"


def save_findings(
    run: Path, findings: Sequence[Finding], persistent_ranges_m: Sequence[tuple[float, float]] = ()
) -> None:
    """Store a run's findings, and the spans of range in which false echoes persisted.

    With neither, remove any that an earlier run left.
    """
    if not (findings or persistent_ranges_m):
        (run / _FILE_NAME).unlink(missing_ok=True)
        return
    content = {"version": _VERSION, "findings": [asdict(finding) for finding in findings]}
    if persistent_ranges_m:
        content["persistent_ranges_m"] = [list(map(float, span)) for span in persistent_ranges_m]
    with replacing(run / _FILE_NAME) as partial:
        partial.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")


def load_findings(run: Path) -> list[Finding]:
    """A run's findings; empty if it has none."""
    return _load(
        run,
        lambda content: [
            Finding(str(f["code"]), str(f["seen"]), str(f["remedy"])) for f in content["findings"]
        ],
    )


def load_persistent_ranges(run: Path) -> list[tuple[float, float]]:
    """The spans of range [m] in which a run's false echoes persisted."""
    return _load(
        run,
        lambda content: [
            (float(low), float(high)) for low, high in content.get("persistent_ranges_m", ())
        ],
    )


def _load(run: Path, pick: Callable[[Any], list[_Item]]) -> list[_Item]:
    path = run / _FILE_NAME
    if not path.is_file():
        return []
    try:
        with path.open("rb") as file:
            return pick(json.loads(file.read(_MAX_BYTES)))
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
        raise ValueError(f"{path} is damaged; delete it, or repeat the run") from None
