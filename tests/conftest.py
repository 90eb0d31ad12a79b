import os
from pathlib import Path

import pytest
from click.testing import CliRunner

from pipeline.cli import main


@pytest.fixture(scope="session", autouse=True)
def no_soapy():
    """Hide SoapySDR, whose modules would look for real radios on USB and on the network."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("COMMENSAL_SOAPY_LIBRARY", os.devnull)
        yield


@pytest.fixture(scope="session")
def outside_data():
    """The folder that holds data/ and tools/, which are not part of the project."""
    folder = os.environ.get("COMMENSAL_TEST_DATA")
    if not folder or not Path(folder, "data").is_dir():
        pytest.skip("set COMMENSAL_TEST_DATA to run the tests on outside data")
    return Path(folder).resolve()


def _invoke(args):
    return CliRunner().invoke(
        main, [str(arg) for arg in args], prog_name="commensal", catch_exceptions=False
    )


@pytest.fixture(scope="session")
def commensal():
    """Run a command that must succeed, and return all that it printed."""

    def call(*args):
        result = _invoke(args)
        assert result.exit_code == 0, result.output
        return result.output

    return call


@pytest.fixture(scope="session")
def refusal():
    """Run a command that must fail cleanly, and return its one line of error."""

    def call(*args):
        result = _invoke(args)
        assert result.exit_code != 0, result.output
        last = result.stderr.strip().splitlines()[-1]
        assert last.startswith("Error: "), result.output
        return last

    return call
