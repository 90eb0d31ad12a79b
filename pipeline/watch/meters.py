"""Each channel's level and spectrum, from a small share of the samples, and the faults in those."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.health import Levels
from dsp.health.meters import bin_powers
from pipeline.inspection import converter
from pipeline.inspection.excerpts import SampleSurvey
from pipeline.watch.flow import Flow
from pipeline.watch.symptoms import Symptoms
from recordings.live_state import ChannelState
from recordings.source import Block, to_complex

_BINS = 256
_EXCERPTS, _EXCERPT_SAMPLES = 8, 1024  # spread out, so that a level is no one moment's
_CLIPPING_LOOKS = 3  # one look holds only eight clipped samples at the threshold
_LEAST_POWER = 1e-20


class Meters:
    """The latest measurements of all that the converters see."""

    def __init__(self) -> None:
        self._levels: list[Levels] = []
        self._powers = np.empty((0, _BINS))
        self._clipped: deque[list[float]] = deque(maxlen=_CLIPPING_LOOKS)

    def look(self, flow: Flow, symptoms: Symptoms) -> bool:
        """Measure and add the symptoms. Returns whether every channel is fit to be looked into."""
        raw, info = _excerpts(flow.blocks), flow.info
        if raw.shape[1] < _BINS:
            return False
        first = flow.blocks[0].first_sample
        finite = np.isfinite(raw).all(axis=(1, 2))
        survey = SampleSurvey(
            excerpts=[Block(first, raw)],
            n_read=raw.shape[1],
            n_lost=0,
            n_gaps=0,
            first_invalid=dict.fromkeys(np.flatnonzero(~finite).tolist(), first),
        )
        raw = raw if finite.all() else np.where(finite[:, None, None], raw, 0)
        self._measure(raw, info.sample_type)
        dead = converter.still_channels(survey, info)
        alive = {c: level for c, level in enumerate(self._levels) if c not in dead and level.rms}
        for channel, finding in (dead | converter.level_faults(alive)).items():
            symptoms.add(finding, channel)
        twins = converter.duplicates(raw, list(alive))
        symptoms.add(twins)
        symptoms.add(next(converter.stream_faults(survey, info), None))
        return len(alive) == len(raw) and not twins

    def _measure(self, raw: NDArray[Any], sample_type: str) -> None:
        levels = converter.channel_levels(raw)
        self._clipped.append([level.clipped for level in levels])
        shares = np.mean(self._clipped, axis=0).tolist()
        self._levels = [replace(each, clipped=s) for each, s in zip(levels, shares, strict=True)]
        with np.errstate(all="ignore"):  # floats may come at any scale
            powers = bin_powers(to_complex(raw, sample_type), _BINS)
        self._powers = np.nan_to_num(powers, posinf=0.0).clip(_LEAST_POWER)

    def channels(
        self, flow: Flow, roles: Sequence[str], band_hz: tuple[float, float] | None
    ) -> list[ChannelState]:
        """Each channel's state. `band_hz` are the edges of a station, from the centre."""
        offsets_hz = (np.arange(_BINS) / _BINS - 0.5) * flow.info.rate_hz
        inside = (band_hz[0] <= offsets_hz) & (offsets_hz <= band_hz[1]) if band_hz else None
        gains = ["auto" if gain is None else gain for gain in flow.gains_db]
        states = []
        for channel, (level, powers) in enumerate(zip(self._levels, self._powers, strict=True)):
            level_dbfs = converter.level_dbfs(level, flow.info.sample_type)
            station = 0.0 if inside is None or not level.rms else float(powers[inside].sum())
            states.append(
                ChannelState(
                    role=roles[channel],
                    gain_db=gains[channel] if gains else None,
                    level_dbfs=round(level_dbfs, 1) if math.isfinite(level_dbfs) else None,
                    station_dbfs=round(10 * math.log10(station), 1) if station else None,
                    clipped=round(level.clipped, 5),
                    spectrum_db=np.rint(10 * np.log10(powers)).astype(int).tolist(),
                )
            )
        return states


def _excerpts(blocks: Sequence[Block]) -> NDArray[Any]:
    """Short runs from all along some blocks, end to end, shape (n_channels, n, 2)."""
    parts, passed = [], 0
    stride = max(sum(block.raw.shape[1] for block in blocks) // _EXCERPTS, _EXCERPT_SAMPLES)
    for block in blocks:
        length = block.raw.shape[1]
        for start in range(-passed % stride, length, stride):
            start = max(min(start, length - _EXCERPT_SAMPLES), 0)
            parts.append(block.raw[:, start : start + _EXCERPT_SAMPLES])
        passed += length
    return np.concatenate(parts[:_EXCERPTS], axis=1)
