"""Faults of a direction finder's antennas. That no emitter is on the air is no fault."""

import math

from dsp.direction.isolation import Signal
from dsp.health.meters import deaf_elements
from pipeline.inspection.coherence import noise_only
from pipeline.watch.flow import Flow
from pipeline.watch.radar import CLEAR_SNR_DB
from pipeline.watch.station import SHORT_LOOK, listen
from pipeline.watch.symptoms import Symptoms
from recordings.source import StreamInfo

_LISTEN_S = 1.4  # without a bearing for this long, the spectra are asked instead


class ArrayCheck:
    """An antenna counts as dead from the second time in a row that it alone misses an emitter."""

    def __init__(self, info: StreamInfo) -> None:
        self.roles = ["antenna"] * info.n_channels
        self._missed: set[int] = set()
        self._dead: set[int] = set()
        self._judged_s = -math.inf

    def add(self, signal: Signal, now_s: float) -> None:
        """Take the signal from which a bearing was made."""
        if (deaf := deaf_elements(signal.covariance, signal.n_snapshots)) is not None:
            self._judge(set(deaf), now_s)

    def look(self, flow: Flow, symptoms: Symptoms, *, usable: bool) -> None:
        """Add to the symptoms of the raw samples, which are `usable` if no channel is spoilt."""
        if usable and flow.now_s - self._judged_s > _LISTEN_S:
            self._judged_s = flow.now_s
            spectra = listen(flow, SHORT_LOOK) or []
            if any(each.has_signal and each.snr_db >= CLEAR_SNR_DB for each in spectra):
                deaf = {channel for channel, each in enumerate(spectra) if not each.has_signal}
                self._judge(deaf, flow.now_s)
        for channel in range(len(self.roles)):
            symptoms.drop("low_gain", channel)  # between transmissions there is only noise
            if channel in self._dead:
                symptoms.add(noise_only(channel), channel)

    def _judge(self, deaf: set[int], now_s: float) -> None:
        self._dead, self._missed, self._judged_s = deaf & self._missed, deaf, now_s
