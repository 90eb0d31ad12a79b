"""Know without rehearsing again that the kernels of a rehearsal are still in numba's cache."""

import hashlib
import importlib
import json
import pickle
import sys
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import llvmlite.binding
import numba
from numba.core.dispatcher import Dispatcher

from dsp.fft import wisdom_file
from numerics.jit import source_digest
from recordings.atomic import replacing


class KernelStock:
    """A list, in the user's cache folder, of what the module `rehearsal` compiled for `methods`."""

    def __init__(self, rehearsal: str, methods: Mapping[str, object]) -> None:
        key = json.dumps([methods, sys.modules[rehearsal].__file__, sys.version], sort_keys=True)
        name = f"kernels-{hashlib.sha256(key.encode()).hexdigest()[:12]}.json"
        self._path = wisdom_file().with_name(name)
        self._build = [source_digest(rehearsal), llvmlite.binding.get_host_cpu_name()]

    def is_complete(self) -> bool:
        """Whether every listed kernel would be loaded, and none compiled."""
        if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
            return True
        try:
            stored = json.loads(self._path.read_bytes())
            return stored["build"] == self._build and all(
                _n_cached(getattr(importlib.import_module(module), name)) >= n_signatures
                for module, name, n_signatures in stored["kernels"]
            )
        except (OSError, ValueError, KeyError, TypeError, AttributeError, pickle.PickleError):
            return False

    def take(self) -> None:
        """List the kernels that this process has used, if there is anywhere to."""
        used = [(module, name, len(each.overloads)) for module, name, each in used_kernels()]
        with suppress(OSError, ValueError):
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(self._path) as partial:
                partial.write_text(json.dumps({"build": self._build, "kernels": used}))


def used_kernels() -> list[tuple[str, str, Any]]:
    """The module, name and dispatcher of each kernel that this process has compiled or loaded."""
    return [
        (module, name, each)
        for module in sorted(sys.modules)
        if module.partition(".")[0] in ("dsp", "tracking")
        for name, each in vars(sys.modules[module]).items()
        if isinstance(each, Dispatcher) and each.py_func.__module__ == module and each.overloads
    ]


def _n_cached(kernel: Any) -> int:
    """numba's index is empty once the source's date or its own version has changed."""
    return len(kernel._cache._cache_file._load_index())
