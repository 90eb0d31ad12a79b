"""Faults in the flow of samples: none arrive, some are lost, or the processing cannot keep up."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from pipeline.inspection.converter import stream_faults
from pipeline.inspection.excerpts import SampleSurvey
from pipeline.live.stream import LiveSource, SampleCounts
from pipeline.watch.symptoms import Symptoms
from recordings.findings import Finding
from recordings.source import Block, StreamInfo

_LOOK_BACK_S = 0.5
_SILENCE_S, _SILENT_BLOCKS = 1.5, 2  # a Heimdall's frames may be seconds apart
_MOST_QUEUED_S = 4.0  # more than loading the kernels takes
_HELD_UP_S = 1.0
_TREND_S = 2.2  # over which losses and the queue's growth are judged


@dataclass(frozen=True, kw_only=True, slots=True)
class Flow:
    """A live stream at the moment `now_s` of the monotonic clock.

    Attributes
    ----------
    blocks
        The newest, the last of which came `silent_s` ago.
    queued_s, ending, counts, gains_db
        As `LiveSource` has them.
    """

    now_s: float
    info: StreamInfo
    blocks: Sequence[Block]
    silent_s: float = 0.0
    queued_s: float = 0.0
    ending: bool = False
    counts: SampleCounts = field(default_factory=SampleCounts)
    gains_db: Sequence[float | None] = ()

    @classmethod
    def of(cls, live: LiveSource, now_s: float) -> Self:
        """A stream as it is now."""
        return cls(
            now_s=now_s,
            info=live.info,
            blocks=live.recent.latest(_LOOK_BACK_S),
            silent_s=now_s - live.recent.arrived_s,
            queued_s=live.queued_s,
            ending=live.ending,
            counts=replace(live.counts),
            gains_db=live.gains_db,
        )

    @property
    def is_held_up(self) -> bool:
        """Whether the processing may be compiling, so that a call to a kernel could wait."""
        return self.queued_s > _HELD_UP_S

    @property
    def is_silent(self) -> bool:
        """Whether the next block is overdue."""
        longest = max((block.raw.shape[1] for block in self.blocks), default=0)
        return self.silent_s > _SILENCE_S + _SILENT_BLOCKS * longest / self.info.rate_hz


class FlowCheck:
    """Compares each look at a stream with one a little earlier."""

    CODES = frozenset({"no_samples", "gaps", "behind"})

    def __init__(self) -> None:
        self._earlier: deque[Flow] = deque()

    def look(self, flow: Flow, symptoms: Symptoms) -> None:
        """Add the symptoms of the flow."""
        self._earlier.append(replace(flow, blocks=()))
        while flow.now_s - self._earlier[0].now_s > _TREND_S:
            self._earlier.popleft()
        before = self._earlier[0]
        if flow.is_silent and not flow.ending:
            seen = f"No samples have arrived for {flow.silent_s:.0f} s."
            remedy = "Check the receiver's power, its cable and the network."
            symptoms.add(Finding("no_samples", seen, remedy))
        if flow.counts.gaps > before.counts.gaps:
            symptoms.add(next(stream_faults(_losses(before.counts, flow.counts), flow.info), None))
        dropping = flow.counts.dropped > before.counts.dropped
        if dropping or _MOST_QUEUED_S < flow.queued_s >= before.queued_s:
            symptoms.add(_behind(flow.queued_s, dropping=dropping))
        elif flow.queued_s > _MOST_QUEUED_S:  # it is catching up
            symptoms.unsure.add("behind")


def _losses(before: SampleCounts, after: SampleCounts) -> SampleSurvey:
    return SampleSurvey(
        excerpts=[],
        n_read=after.received - before.received,
        n_lost=after.lost - before.lost,
        n_gaps=after.gaps - before.gaps,
        first_invalid={},
    )


def _behind(queued_s: float, *, dropping: bool) -> Finding:
    return Finding(
        "behind",
        f"Processing is {queued_s:.0f} s behind the receiver"
        + (", and samples are being dropped." if dropping else "."),
        "A first run catches up once its kernels are compiled. Otherwise lower --rate, or ask for "
        "less work.",
    )
