"""What is wrong with a recording, as kept in a run's findings.json."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from recordings.atomic import replacing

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


def save_findings(run: Path, findings: Sequence[Finding]) -> None:
    """Store a run's findings. With none, remove any that an earlier run left."""
    if not findings:
        (run / _FILE_NAME).unlink(missing_ok=True)
        return
    content = {"version": _VERSION, "findings": [asdict(finding) for finding in findings]}
    with replacing(run / _FILE_NAME) as partial:
        partial.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")


def load_findings(run: Path) -> list[Finding]:
    """A run's findings; empty if it has none."""
    path = run / _FILE_NAME
    if not path.is_file():
        return []
    try:
        with path.open("rb") as file:
            listed = json.loads(file.read(_MAX_BYTES))["findings"]
        return [Finding(str(f["code"]), str(f["seen"]), str(f["remedy"])) for f in listed]
    except (ValueError, KeyError, TypeError, RecursionError):
        raise ValueError(f"{path} is damaged; delete it, or repeat the run") from None
