"""From symptoms, which come and go with every look, to faults, which start and end."""

import time
from dataclasses import dataclass, field

from recordings.findings import Finding
from recordings.live_state import Fault

_START_S = 3.0  # outlasts a slip, a change of gain or a hand on the antenna; well within 10 s
_END_S = 3.0
_FADING = 0.5  # so that a symptom that shows in over a third of the looks adds up to a fault
_LONGEST_LOOK_S = 1.5  # after a longer hold-up, one look is still not enough for a fault

Key = tuple[str, str]


@dataclass(slots=True)
class Symptoms:
    """What one look found, by code and subject. The `unsure` codes could not be judged."""

    found: dict[Key, Finding] = field(default_factory=dict)
    unsure: set[str] = field(default_factory=set)

    def add(self, finding: Finding | None, subject: int | str = "") -> None:
        """Note a finding about a channel, a station, or the whole receiver."""
        if finding:
            name = f"channel {subject}" if isinstance(subject, int) else subject
            self.found.setdefault((finding.code, name), finding)

    def drop(self, code: str, channel: int) -> None:
        """Forget a finding about a channel, now that its cause is known."""
        self.found.pop((code, f"channel {channel}"), None)

    def hold_back(self, *codes: str) -> None:
        """Take back any findings of `codes`, and leave those unsure."""
        self.found = {key: each for key, each in self.found.items() if key[0] not in codes}
        self.unsure.update(codes)

    def has(self, *codes: str) -> bool:
        """Whether any of `codes` was found."""
        return any(code in codes for code, _ in self.found)


@dataclass(slots=True)
class _Suspicion:
    finding: Finding
    since_s: float = field(default_factory=time.time)
    present_s: float = 0.0
    absent_s: float = 0.0
    is_fault: bool = False


class FaultKeeper:
    """A symptom is a fault once it has lasted for a while, until it has been gone for a while."""

    def __init__(self) -> None:
        self._suspicions: dict[Key, _Suspicion] = {}

    @property
    def codes(self) -> set[str]:
        """Those of the faults, and of what may yet become one."""
        return {code for code, _ in self._suspicions}

    def update(self, symptoms: Symptoms, elapsed_s: float) -> tuple[Fault, ...]:
        """Take a look that came `elapsed_s` after the last. Returns the faults, oldest first."""
        elapsed_s = min(elapsed_s, _LONGEST_LOOK_S)
        for key, finding in symptoms.found.items():
            each = self._suspicions.setdefault(key, _Suspicion(finding))
            each.finding, each.absent_s = finding, 0.0
            each.present_s += elapsed_s
            each.is_fault = each.is_fault or each.present_s >= _START_S
        for key, each in list(self._suspicions.items()):
            if key not in symptoms.found and key[0] not in symptoms.unsure:
                each.absent_s += elapsed_s
                each.present_s -= _FADING * elapsed_s
                if each.absent_s >= _END_S or not (each.is_fault or each.present_s > 0):
                    del self._suspicions[key]
        return tuple(
            Fault(
                code=code,
                subject=subject,
                seen=each.finding.seen,
                remedy=each.finding.remedy,
                since_s=each.since_s,
            )
            for (code, subject), each in self._suspicions.items()
            if each.is_fault
        )
