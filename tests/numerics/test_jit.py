"""The kernels' cache, on a small package that is edited between processes."""

import ast
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import numerics
from numerics import jit

# Each digit of the result comes from another file, by another form of import.
FILES = {
    "__init__.py": "ROOT = 1\n",
    "caller.py": """
import scratch.plain
from numerics.jit import kernel
from scratch import (  # two modules (one private)
    _private,
    inner,
)
from scratch.callee import units

@kernel
def total():
    return units() + 10 * inner.EXPORTED + 100 * _private.VALUE + 1000 * scratch.plain.VALUE
""",
    "callee.py": "from numerics.jit import kernel\n@kernel\ndef units():\n    return 1\n",
    "inner/__init__.py": "from scratch.inner.deep import EXPORTED\n",
    "inner/deep.py": "EXPORTED = 1\n",
    "_private.py": "VALUE = 1\n",
    "plain.py": "VALUE = 1\n",
    "unrelated.py": "VALUE = 1\n",
    "dotted.py": """
import scratch.plain
from numerics.jit import kernel

@kernel
def total():
    return scratch.ROOT
""",
}
PROGRAM = """
import json
from scratch.{} import total
print(json.dumps([total(), bool(total.stats.cache_hits)]))
"""


def run(package, module="caller", **variables):
    """The kernel's result, whether it came from the cache, and the lines on stderr."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")} | variables
    environment["PYTHONPATH"] = str(Path(numerics.__file__).parents[1])
    done = subprocess.run(
        [sys.executable, "-B", "-c", PROGRAM.format(module)],  # bytecode would miss a quick edit
        cwd=package.parent,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return *json.loads(done.stdout), done.stderr.splitlines()


def edit(path):
    path.write_text(path.read_text().replace("1", "2"))


def cache_files(package):
    return {path.name for path in package.glob("__pycache__/caller.*")}


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    package = tmp_path_factory.mktemp("compiled") / "scratch"
    for name, text in FILES.items():
        (package / name).parent.mkdir(parents=True, exist_ok=True)
        (package / name).write_text(text)
    assert run(package) == (1111, False, [])
    return package


@pytest.fixture
def package(compiled, tmp_path):
    """A copy with a warm cache."""
    return shutil.copytree(compiled, tmp_path / "scratch")


def test_a_warm_cache_is_used_even_after_an_unrelated_edit(package):
    edit(package / "unrelated.py")
    assert run(package) == (1111, True, [])


@pytest.mark.parametrize(
    ("file", "expected"),
    [("callee.py", 1112), ("inner/deep.py", 1121), ("_private.py", 1211), ("plain.py", 2111)],
)
def test_an_edit_to_an_imported_file_replaces_the_cached_kernel(package, file, expected):
    before = cache_files(package)
    edit(package / file)
    assert run(package) == (expected, False, [])
    assert len(cache_files(package)) == len(before) > 0
    assert not cache_files(package) & before


def test_a_dotted_import_also_depends_on_the_package_itself(package):
    assert run(package, "dotted")[0] == 1
    edit(package / "__init__.py")
    assert run(package, "dotted")[0] == 2


def test_with_nowhere_to_write_it_runs_and_says_so_in_one_line(package):
    # Not even root can make a folder where a file is.
    shutil.rmtree(package / "__pycache__")
    (package / "__pycache__").touch()
    nowhere = str(package / "plain.py" / "cache")
    result, _, lines = run(package, NUMBA_CACHE_DIR=nowhere, XDG_CACHE_HOME=nowhere, HOME=nowhere)
    assert result == 1111
    assert len(lines) == 1
    assert "NUMBA_CACHE_DIR" in lines[0]


def test_a_cache_file_that_cannot_be_opened_is_done_without(package):
    (index,) = package.glob("__pycache__/caller.*.nbi")
    index.unlink()
    index.mkdir()
    result, cached, lines = run(package)
    assert (result, cached, len(lines)) == (1111, False, 1)


def test_no_kernel_calls_a_copy_that_would_round_differently_once_cached():
    root, kernels = Path(jit.__file__).parents[1], []
    for file in (file for package in jit._PACKAGES for file in (root / package).rglob("*.py")):
        for node in ast.parse(file.read_text()).body:
            options = " ".join(map(ast.unparse, getattr(node, "decorator_list", [])))
            if options.removeprefix("jit.").startswith("kernel"):
                names = {ast.unparse(c.func) for c in ast.walk(node) if isinstance(c, ast.Call)}
                kernels.append((file, node.name, options, names))
    calls = [
        (file.name, name, callee, "fastmath=False" in options or "inline=" in options)
        for file, name, own, names in kernels
        for home, callee, options, _ in kernels
        if callee in names
        and (home == file or not callee.startswith("_"))
        and "fastmath" in own + options
    ]
    assert len(calls) > 10
    assert [call for call in calls if not call[-1]] == []
