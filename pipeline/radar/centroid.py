"""Stage 5: one detection per echo, in metres and hertz, with a bearing if there is an array."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp import ambiguity
from dsp.echoes import Echo, Motion, extract_echoes
from numerics.constants import SPEED_OF_LIGHT_MPS
from pipeline.radar.detect import Detect
from pipeline.radar.stage import Interval, Stage
from pipeline.settings.radar import CentroidSettings
from pipeline.settings.shared import ArraySettings
from recordings.radar_tables import DETECTION, DETECTION_TABLES, Scan, append_scan, blank_rows
from recordings.stage_file import StageWriter, Table

_FASTEST_MPS2 = 9.0  # bistatic acceleration of an airliner in a turn, or passing close by


def as_scan(interval: Interval) -> Scan:
    """What the tracker needs of a finished interval."""
    return Scan(interval.row, interval.arrays.get("detections", np.empty(0, DETECTION)))


class Centroid(Stage):
    """Fits echoes to the hits. Those in the notch are clutter: subtracted, but not reported."""

    name = "detections"
    needs = ("cancelled", "hits")

    def __init__(self, detect: Detect, given: Mapping[str, Any]) -> None:
        self._settings, layout = CentroidSettings.pick(given), ArraySettings.pick(given)
        self._transform, self._cancel = detect.caf.transform, detect.caf.cancel
        self.header = detect.header.derive(self.name, self._settings.by_key() | layout.by_key())
        self.tables = {"detections": Table(DETECTION)}
        meta = self.header.meta
        self._wavelength_m = SPEED_OF_LIGHT_MPS / meta["frequency_hz"]
        sweep = _FASTEST_MPS2 / self._wavelength_m * meta["cpi_s"] ** 2
        self._motion = Motion(
            -meta["rate_hz"] / meta["frequency_hz"], round(min(max(sweep, 6), 100))
        )
        self._positions_m = None
        if layout.array:
            from dsp.direction import broadside
            from pipeline.sources.antennas import element_positions

            if self.header.meta["n_surveillance"] < 2:
                raise ValueError(
                    f"--array needs two or more surveillance channels, and "
                    f"{self.header.meta['description']} has one; leave it out to get range ellipses"
                )
            self._positions_m = element_positions(layout.array, self.header.meta["n_surveillance"])
            if (facing_rad := broadside(self._positions_m)) is not None:
                logging.getLogger(__name__).warning(
                    "antennas in a line cannot tell front from back: every echo is taken to come "
                    "from within 90° of %.0f°, so shield the other side",
                    np.degrees(facing_rad) % 360,
                )

    def __call__(self, interval: Interval) -> None:
        arrays, cancel = interval.arrays, self._cancel
        if "noise_floors" not in arrays:  # cheaper to make again than to require the maps' file
            arrays["noise_floors"] = ambiguity.noise_floors(self._transform(arrays["cross"]))
            arrays["lag_response"] = ambiguity.lag_response(arrays["auto"], self._transform.window)
        echoes = extract_echoes(
            arrays["cross"].copy() if cancel.kept else arrays["cross"],
            arrays["auto"],
            arrays["hits"],
            self._transform,
            floors=arrays["noise_floors"],
            response=arrays["lag_response"],
            motion=self._motion,
            canceller=None if cancel.canceller.method == "none" else cancel.canceller,
            max_echoes=self._settings.max_echoes,
        )
        echoes = [echo for echo in echoes if self._is_target(echo)]
        rows = blank_rows(DETECTION, len(echoes))
        rows["time_s"] = interval.row["time_s"]
        delays = np.array([echo.delay for echo in echoes]) - arrays["direct_delay"]
        rows["range_m"] = np.maximum(delays, 0) * cancel.metres_per_lag
        rows["sigma_range_m"] = [echo.sigma_delay * cancel.metres_per_lag for echo in echoes]
        rows["doppler_hz"] = [echo.cycles / cancel.span_s for echo in echoes]
        rows["sigma_doppler_hz"] = [echo.sigma_cycles / cancel.span_s for echo in echoes]
        rows["snr_db"] = 10 * np.log10([echo.snr for echo in echoes])
        if self._positions_m is not None and echoes:
            self._add_bearings(rows, echoes, arrays["noise_floors"], self._positions_m)
        arrays["detections"] = rows
        interval.row["n_detections"] = len(rows)

    def _is_target(self, echo: Echo) -> bool:
        slack = 1 + 2 * echo.sigma_delay
        in_range = -slack < echo.delay < self._cancel.grid.max_lag + slack
        return in_range and abs(echo.cycles) > self._cancel.notch_cycles

    def _add_bearings(
        self,
        rows: NDArray[Any],
        echoes: list[Echo],
        floors: NDArray[np.float64],
        positions_m: NDArray[np.float64],
    ) -> None:
        from dsp.direction import snapshot_bearing

        bearing_rad, sigma_rad = snapshot_bearing(
            np.array([echo.peaks for echo in echoes]),
            floors,
            positions_m,
            self._wavelength_m,
        )
        rows["bearing_deg"] = np.degrees(bearing_rad) % 360
        rows["sigma_bearing_deg"] = np.degrees(sigma_rad)

    def file_tables(self) -> dict[str, Table]:
        return DETECTION_TABLES

    def store(self, writer: StageWriter, interval: Interval) -> None:
        append_scan(writer, as_scan(interval))
