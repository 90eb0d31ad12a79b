"""Stage 4: the map's cells that stand above their local noise."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from dsp.cfar import HIT, Cfar
from pipeline.radar.caf import Caf
from pipeline.radar.stage import Interval, Stage, stored_rows
from pipeline.settings.radar import DetectSettings
from recordings.stage_file import StageReader, StageWriter, Table


class Detect(Stage):
    """Runs the CFAR, telling it how this interval's programme correlates the noise in range."""

    name = "hits"
    needs = ("maps",)

    def __init__(self, caf: Caf, given: Mapping[str, Any]) -> None:
        settings = DetectSettings.pick(given)
        self.caf = caf
        self.header = caf.header.derive(self.name, settings.by_key())
        self.tables = {"hits": Table(HIT, units="map indices; ratios to the noise floor")}
        self._cfar = Cfar(
            pfa=settings.pfa,
            kind=settings.cfar,
            axis=settings.cfar_axis,
            train=settings.cfar_train,
            guard=settings.cfar_guard,
            looks=self.header.meta["n_surveillance"],
        )
        self._bin_correlation = caf.transform.bin_correlation()
        self._notch = np.abs(caf.transform.cycles) < caf.cancel.notch_cycles

    def __call__(self, interval: Interval) -> None:
        response = interval.arrays["lag_response"]
        lag_correlation = np.abs(response[len(response) // 2 :]) ** 2
        interval.arrays["hits"] = self._cfar(
            interval.arrays["power"], lag_correlation, self._bin_correlation, self._notch
        )

    def file_tables(self) -> dict[str, Table]:
        return super().file_tables() | {"hit_counts": Table("i8", units="hits in each scan")}

    def store(self, writer: StageWriter, interval: Interval) -> None:
        hits = interval.arrays.get("hits", np.empty(0, HIT))
        writer.append("hits", hits)
        writer.append("hit_counts", np.array([len(hits)]))
        writer.append("scans", interval.row)

    def restore(self, reader: StageReader) -> Iterator[Interval]:
        first = 0
        for number, interval in enumerate(stored_rows(reader)):
            count = int(reader.read("hit_counts", number, number + 1)[0])
            interval.arrays["hits"] = reader.read("hits", first, first + count)
            first += count
            yield interval
