import re

import pytest


def test_the_study_reproduces_the_thesis_and_the_default_beats_it(commensal, tmp_path):
    text = commensal("study", "thesis", "--runs", 10, "--workers", 1, "-o", tmp_path)

    def figures(name, table):
        rows = re.findall(rf"^{re.escape(name)}  +(.*)$", text, re.MULTILINE)
        return [float(cell.replace("-", "nan")) for cell in rows[table].split()]

    # Ten runs of 50 correlated scans measure an RMS to about 10%.
    for name, thesis_m in (("Kalman", 800), ("RGN+Q λ=0.8", 1300), ("Polynomial θ=0.9", 1000)):
        assert figures(name, 0)[2] == pytest.approx(thesis_m, rel=0.25)
    assert figures("Kalman", 1)[0] == pytest.approx(0.652, abs=0.2)  # 3 of 4, in 50 trials
    held, range_rms_m, false_tracks = figures("Default (IMM, smoothed)", 2)
    assert held >= 0.9
    assert range_rms_m <= 300
    assert false_tracks <= 2
    assert figures("Default (IMM, smoothed)", 3) == [1, 1]  # identities kept
    assert len(list(tmp_path.glob("*.png"))) == 2
