"""The `commensal` package: its examples run, and editors see its keywords."""

import ast
import doctest
import importlib.metadata
import inspect
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import commensal as library
import dsp
from pipeline.api.write_stub import stub_source
from tests.dsp.test_arrays_api import RATE, scene
from tests.release.surface import ROOT, exported_names, resolve

NAMES = [name for name in library.__all__ if name != "__version__"]
PUBLIC = [resolve(name) for name in exported_names()]
EXAMPLES = {
    test.name: test
    for value in PUBLIC
    if inspect.isfunction(value) or inspect.isclass(value)
    for test in doctest.DocTestFinder().find(value)
    if test.examples
}


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_in_a_docstring(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert not doctest.DocTestRunner().run(EXAMPLES[name]).failed


@pytest.mark.parametrize("name", NAMES)
def test_each_name_is_documented_with_an_example_and_every_parameter(name):
    value = getattr(library, name)
    assert f"`{name}" in (ROOT / "docs/api.md").read_text()
    if name != "RangeDopplerMap":
        assert name in EXAMPLES
        for each in inspect.signature(value).parameters.values():
            listed = re.search(rf"^(\w+, )*{each.name}\b", inspect.getdoc(value), re.MULTILINE)
            assert listed or each.kind is each.VAR_KEYWORD, each.name


def test_the_stub_is_current():
    stored = (ROOT / "pipeline/api/entry_points.pyi").read_text()
    assert ast.dump(ast.parse(stored)) == ast.dump(ast.parse(stub_source())), "run `make stubs`"


def test_every_flag_of_run_is_a_keyword(commensal):
    flags = re.findall(r"^  --([a-z-]+)", commensal("run", "--help"), re.MULTILINE)
    keywords = inspect.signature(library.run).parameters
    assert {flag.replace("-", "_") for flag in flags} - set(keywords) == {"config"}


def test_the_array_functions_are_those_of_dsp():
    assert all(getattr(library, name) is getattr(dsp, name) for name in dsp.__all__)


def test_importing_it_loads_no_numpy_and_gives_the_version():
    script = (
        "import sys, commensal; assert 'numpy' not in sys.modules; print(commensal.__version__)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=ROOT)
    assert done.stdout.strip() == importlib.metadata.version("commensal"), done.stderr
    assert Path(library.__file__).with_name("py.typed").exists()


@pytest.mark.parametrize("arranged", [tuple, np.array, lambda pair: np.array(pair, "c8").T])
def test_run_gives_the_same_from_arrays_as_from_files(arranged, tmp_path):
    pair = scene(1, n=420_000)
    paths = [tmp_path / "ref.cf32", tmp_path / "surv.cf32"]
    for path, samples in zip(paths, pair, strict=True):
        samples.astype("c8").tofile(path)
    filed = library.run(paths, tmp_path / "files", rate="200k", frequency="98.8M")
    direct = library.run(arranged(pair), tmp_path / "arrays", rate_hz=RATE, frequency_hz=98.8e6)
    assert len(filed.detections()) >= 2
    assert direct.detections().tobytes() == filed.detections().tobytes()


@pytest.mark.parametrize(
    ("source", "settings", "said"),
    [
        (np.ones((2, 999), "c8"), {"frequency": 1e8}, "rate"),
        (np.ones((2, 999)), {"rate": 2e5}, "complex vector"),
        ([np.ones(999, "c8"), np.ones(998, "c8")], {"rate": 2e5}, "of one length"),
        (np.ones(999, "c8"), {"rate": 2e5}, "second channel"),
        (np.ones((2, 999), "c8"), {"rate": 2e5, "device": "sim"}, "either"),
        (np.ones((2, 999), "c8"), {"rate": 2e5, "rate_hz": 2e5}, "not both"),
    ],
)
def test_run_refuses_arrays_that_it_cannot_read(source, settings, said, tmp_path):
    with pytest.raises(ValueError, match=said):
        library.run(source, tmp_path / "run", **settings)
    assert not (tmp_path / "run").exists()
