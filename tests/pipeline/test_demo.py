def test_the_demo_finds_everything_and_spares_other_work(commensal, refusal, tmp_path):
    said = commensal("demo", "-o", tmp_path / "demo")
    assert "6 of 6 aircraft, 0 ghosts" in said
    for name in ("report.html", "aircraft.png", "tracks.png", "bearing/tma.png"):
        assert (tmp_path / "demo" / name).stat().st_size > 10_000

    commensal("simulate", "-o", tmp_path / "mine", "--seconds", 2)
    commensal("replay", tmp_path / "mine.sigmf-meta", "-o", tmp_path / "demo", "--force")
    assert "holds other work" in refusal("demo", "-o", tmp_path / "demo")
