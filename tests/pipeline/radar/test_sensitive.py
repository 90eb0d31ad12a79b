import pytest

from recordings.radar_facts import RunFacts
from recordings.run_folder import RunFolder


@pytest.mark.parametrize(
    ("flags", "cpi_s", "step_s"),
    [([], 2, 1), (["--cpi", 3], 3, 1.5), (["--overlap", 0.25], 2, 1.5)],
)
def test_sensitive_intervals_give_way_to_flags(commensal, scene, tmp_path, flags, cpi_s, step_s):
    commensal("replay", scene / "fm.sigmf-meta", "-o", tmp_path / "run", "--sensitive", *flags)
    facts = RunFacts.of(RunFolder(tmp_path / "run").header("iq"))
    assert (facts.cpi_s, facts.step_s) == (cpi_s, step_s)
