"""Programs that some tests need, and that pip cannot bring."""

import os
import shutil

import pytest


def program(*names):
    """The path of the first that is installed. Without any, skip the test; CI must have one."""
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"needs {names[0]}")
    return path
