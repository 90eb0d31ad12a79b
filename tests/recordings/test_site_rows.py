"""The compact form of a SITE's intervals."""

import numpy as np
import pytest

from recordings.radar_tables import (
    DETECTION,
    DETECTION_TABLES,
    SCAN,
    Scan,
    append_scan,
    blank_rows,
    read_scans,
)
from recordings.site_rows import CompactWriter, compact_layout
from recordings.stage_file import Header, StageReader, Table, write_stage

SHAPE = (215, 205)  # a map of FM
DAY_BYTES = 500e6


@pytest.mark.parametrize("ridge_db", [0, 12])
def test_maps_keep_their_echoes_in_a_fraction_of_a_days_room(tmp_path, ridge_db):
    power = np.random.default_rng(5).exponential(size=(60, *SHAPE, 2)).max(axis=-1)
    power[:, :, :40] *= 10 ** (ridge_db / 10)
    levels = np.rint(40 * np.log10(np.maximum(power, 1))).astype(np.uint8)
    echoes = 4 * (13 + ridge_db) + np.arange(60)
    levels[:, 100, 150] = echoes
    layout = compact_layout(Header(stage="display", source=""), {"levels": Table("u1", SHAPE)})
    with write_stage(tmp_path / "display.h5", *layout) as writer:
        CompactWriter(writer).append("levels", levels)
    with StageReader(tmp_path / "display.h5") as reader:
        stored = reader.read("levels")
    assert np.abs(stored[:, 100, 150] - echoes).max() <= 2  # half a decibel
    assert np.median(stored[0]) == np.median(levels[0])
    assert reader.path.stat().st_size / 60 * 86_400 < DAY_BYTES / 2


def test_scans_read_back_whole_without_their_weak_peaks(tmp_path):
    rows = blank_rows(DETECTION, 5)
    rows["range_m"] = np.arange(5)
    layout = compact_layout(Header(stage="detections", source=""), DETECTION_TABLES)
    with write_stage(tmp_path / "detections.h5", *layout) as writer:
        append_scan(CompactWriter(writer), Scan(blank_rows(SCAN, 1), rows[:2], rows[2:]))
    with StageReader(tmp_path / "detections.h5") as reader:
        (scan,) = read_scans(reader)
    assert scan.detections["range_m"].tolist() == [0, 1]
    assert (len(scan.weak), scan.row["n_weak"][0]) == (0, 0)
