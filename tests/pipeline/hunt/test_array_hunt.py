import numpy as np

from recordings.bearing_tables import read_bearings
from recordings.run_folder import RunFolder


def test_a_played_recording_gives_the_bearings_of_the_offline_command_once(
    commensal, refusal, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "scene.toml").write_text('kind = "emitter"\nseconds = 1\ncourses_deg = [70]\n')
    commensal("simulate", "scene.toml", "-o", "fox")
    flags = ["fox.sigmf-meta", "--array", "ring:0.235", "--interval", 0.2]
    assert "add --gps" in refusal("hunt", *flags, "--port", 0, "-o", "live")
    flags += ["--navigation", "fox.navigation.csv"]
    commensal("bearings", *flags, "-o", "offline")
    assert "another source" in refusal("hunt", *flags, "--port", 0, "-o", "offline")
    commensal("hunt", *flags, "--port", 0, "-o", "live", "--seconds", 0.4)
    assert "Going on from the 2 bearings" in commensal("hunt", *flags, "--port", 0, "-o", "live")
    found = []
    for name in ("live", "offline"):
        with RunFolder(tmp_path / name).open("bearings") as reader:
            found.append(read_bearings(reader).rows)
    assert len(found[0]) == 5
    for name in ("time_s", "bearing_deg", "sigma_deg", "observer_east_m", "observer_north_m"):
        np.testing.assert_allclose(found[0][name], found[1][name], atol=0.01)
