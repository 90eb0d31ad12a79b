import pytest


@pytest.fixture(scope="session")
def scene(commensal, tmp_path_factory):
    """14 s of FM, with a quiet second, a silent one and a slip, and the finished run on it."""
    folder = tmp_path_factory.mktemp("radar")
    commensal(
        "simulate", "-o", folder / "fm", "--seconds", 14, "--aircraft", 3, "--slip", 6.4, 1200
    )
    commensal("run", folder / "fm.sigmf-meta", "-o", folder / "run")
    return folder
