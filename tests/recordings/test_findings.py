import pytest

from recordings.findings import Finding, load_findings, save_findings


def test_findings_are_kept_until_a_run_has_none(tmp_path):
    findings = [Finding("clipping", "Channel 0 is clipping.", "Lower its gain.")]

    save_findings(tmp_path, findings)
    assert load_findings(tmp_path) == findings

    save_findings(tmp_path, [])
    assert load_findings(tmp_path) == []


@pytest.mark.parametrize("text", ["", "[]", '{"findings": [1]}', '{"findings": [{}]}', "\udcff"])
def test_a_damaged_file_is_named(tmp_path, text):
    (tmp_path / "findings.json").write_text(text, errors="surrogateescape")

    with pytest.raises(ValueError, match=r"findings\.json is damaged"):
        load_findings(tmp_path)
