"""The report in headless Chromium."""

import numpy as np
import pytest
from pyproj import Geod

from pipeline.views import write_report
from recordings.findings import Finding, save_findings
from recordings.run_folder import RunFolder
from recordings.stage_file import write_stage
from recordings.track_tables import TRACK_TABLES
from tests.pipeline.views.runs import MARKUP, RX, TX, add_score, bearing_run, radar_run


def test_slider_max_hold_and_overlays(tmp_path, visit):
    folder = radar_run(tmp_path / "run", skipped=[12])
    add_score(folder)
    save_findings(folder.path, [Finding("clipping", "Channel 0 clips.", "Lower the gain.")])
    tab = visit(write_report(folder).as_uri())

    assert tab.echoes() == [(24, -50)]
    before = tab.panel("map").locator(".hm image").get_attribute("href")
    tab.slide(3)
    assert tab.panel("map").locator(".hm image").get_attribute("href") != before
    assert tab.echoes() == [(8, -50)]
    for layer in ("detections", "tracks", "truth"):
        assert tab.points("map", layer) == [(8, -50)]
    assert "3.5 s10:00:03 UTC" in tab.page.locator("output").text_content()
    assert tab.plot("map", "[plot.data[0].zmin, plot.data[0].zmax]") == [3, 30]

    # The ring, which the page interpolates, is where the bistatic range is 8 km.
    (ring,) = [each["line"] for each in tab.scene("plan")["strokes"] if each.get("name") == "ring"]
    baseline_km = Geod(ellps="WGS84").inv(RX[1], RX[0], TX[1], TX[0])[2] / 1e3
    points = np.array([*ring, np.full(len(ring[0]), 7e3)]).T / 1e3
    legs_km = sum(np.linalg.norm(points - end, axis=1) for end in ([0, 0, 0], [baseline_km, 0, 0]))
    np.testing.assert_allclose(legs_km - baseline_km, 8, atol=0.12)  # this Earth is flat

    tab.slide(12)
    assert "Skipped: samples were missing" in tab.panel("map").text_content()
    tab.page.get_by_label("Max-hold", exact=True).check()
    tab.settle()
    assert tab.echoes() == [(km, -50) for km in range(5, 25) if km != 17]
    tab.page.get_by_label("Length of the max-hold").select_option("10")
    tab.settle()
    assert tab.echoes() == [(km, -50) for km in range(8, 17)]

    box = tab.panel("map").locator(".nsewdrag").bounding_box()
    tab.page.mouse.move(box["x"] + box["width"] / 4, box["y"] + 50)
    tab.page.mouse.down()
    tab.page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 250, steps=2)
    tab.page.mouse.up()
    tab.slide(17)
    tab.page.get_by_role("button", name="Play").click()
    tab.page.wait_for_selector("[data-panel=map][data-time='19.5']")
    assert tab.plot("map", "plot.layout.xaxis.range") == pytest.approx([14.5, 29.5], abs=0.3)

    cells = tab.panel("tracks").locator("td").all_text_contents()
    assert cells == ["1", "BAW1", "10:00:00", "10:00:19", "24.0", "−50.0", "30", "100"]
    findings = tab.panel("findings").text_content()
    assert "Channel 0 clips.Lower the gain." in findings
    assert "1 of 20 intervals skipped" in findings
    assert min(tab.plot("health", "plot.data[0].y")) == 10


def test_troubles_the_floor_and_a_blind_map_that_has_a_track(tmp_path, visit):
    scans = {"impulses_won_db": 9, "echoes_won_db": 4, "floor_db": 20, "floor_limit": 4}
    folder = radar_run(tmp_path / "run", scans=scans)
    save_findings(folder.path, [], [(14e3, 18e3)])
    tab = visit(write_report(folder).as_uri())

    troubles = tab.panel("troubles").text_content()
    assert "16.0 dB over the receiver's own; limited by interference" in troubles
    assert "blanked in 20 of 20 intervals, 9.0 dB won" in troubles
    assert "persist at 14 to 18 km" in troubles
    assert "The map is blind" in tab.panel("findings").text_content()
    assert set(tab.plot("health", "plot.data[1].y")) == {16}


def test_both_paths_on_a_phone_with_names_that_look_like_markup(tmp_path, visit):
    folder = radar_run(tmp_path / "<b>run", 60)
    add_score(folder, MARKUP)
    bearing_run(folder.path / "bearing", names=("fox", MARKUP), first_s=1.7e9)
    tab = visit(write_report(folder).as_uri(), 360, 740)

    assert tab.page.evaluate("document.documentElement.scrollWidth") <= 360
    assert tab.page.title() == "<b>run · commensal"
    assert tab.page.locator("img").count() == 0
    titles = tab.page.locator(".infolayer [class*=title] > text").all_text_contents()
    assert len(titles) > 8
    assert all("(" in title for title in titles), "an axis has no unit"

    tab.panel("tracks").get_by_text(MARKUP).click()  # track 1 ended at 49.5 s
    tab.settle()
    assert tab.echoes() == [(54, -50)]
    assert f"1 {MARKUP}" in tab.panel("map").text_content()

    assert [(m["x"], m["y"]) for m in tab.marks("bearing-plan", "dot")] == [(1e3, 4e3), (2e3, 4e3)]
    tab.page.get_by_label("Target", exact=True).select_option(MARKUP)
    tab.settle()
    first_km = np.hypot(2, 4)
    for name, expected in (("Range", 0), ("Upper bound", 0.4), ("Lower bound", -0.4)):
        assert tab.points("range", name)[0] == pytest.approx((0, first_km + expected))
    assert tab.plot("range", "plot.layout.shapes.map(shape => shape.x0)") == [120]
    angles = [angle for _, angle in tab.points("bearings", "Bearing")]
    assert np.abs(np.diff(angles)).max() < 2, "the curve is split where it passes north"
    assert "Noise is 1°." in tab.panel("targets").text_content()


def test_every_empty_panel_says_why(tmp_path, visit, commensal):
    log = tmp_path / "log.csv"
    log.write_text("time_s,range_m,doppler_hz\n1,5000,20\n2,5100,21\n")
    commensal("import", "detections", log, "--frequency", "100M", "-o", tmp_path / "imported")
    stale = radar_run(tmp_path / "stale")
    add_score(stale)
    with write_stage(
        stale.file("tracks"), stale.header("detections").derive("tracks", {"a": 1}), TRACK_TABLES
    ):
        pass
    damaged = radar_run(tmp_path / "damaged", 3)
    for stage in ("display", "detections"):
        damaged.file(stage).write_bytes(b"not HDF5")
    expected = {
        RunFolder(tmp_path / "imported"): {
            "map": "Imported detections come without maps",
            "tracks": "commensal track",
            "plan": "--rx LAT LON HEIGHT --tx LAT LON HEIGHT",
            "health": "no receiver health",
        },
        stale: {"tracks": "No track has been confirmed, from 20 detections", "findings": "stale"},
        radar_run(tmp_path / "new", 0): dict.fromkeys(("map", "history"), "first interval"),
        damaged: {"map": "display.h5 is damaged"},
        bearing_run(tmp_path / "raw", tma=False): {"range": "commensal tma"},
        bearing_run(tmp_path / "far", observable=False): {"bearing-plan": "no position is drawn"},
    }
    first, *others = expected
    tab = visit(write_report(first, also=others).as_uri())

    for part, panels in zip(tab.page.locator(".part").all(), expected.values(), strict=True):
        for name, words in panels.items():
            assert words in part.locator(f"[data-panel={name}]").text_content()
    notes = tab.page.locator(".empty .notes").all_text_contents()
    assert len(notes) > 10
    assert all(len(note) > 20 for note in notes)
    problems = tab.page.locator("#problems").text_content()
    assert "score.h5 is stale" in problems
    assert "commensal score" in problems
    assert "display.h5 is damaged" in problems
