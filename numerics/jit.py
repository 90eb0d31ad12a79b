"""The decorator of every numba kernel, with a cache that follows the source.

numba keys a cached kernel on its own file alone, although the machine code also holds the kernels
and constants that it takes from other files. Here the key covers every module of the project that
the kernel's module imports, directly or not.
"""

import contextlib
import functools
import hashlib
import logging
import os
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, overload

import numba
from numba.core import caching
from numba.core.types import IntegerLiteral
from numba.extending import register_jitable

from numerics.angles import wrap_angle

Function = TypeVar("Function", bound=Callable[..., Any])

# The linter forbids relative imports, so these two forms are all there are.
_IMPORT = re.compile(
    rb"^[ \t]*(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", re.MULTILINE
)
_COMMENT = re.compile(rb"#.*")
# Once installed, the project's packages lie beside everyone else's, so they are listed.
_PACKAGES = frozenset({"numerics", "recordings", "dsp", "tracking", "hardware", "pipeline"})
_DIGEST_LENGTH = 12

register_jitable(wrap_angle)


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(**options: Any) -> Callable[[Function], Function]: ...
def kernel(function: Function | None = None, /, **options: Any) -> Any:
    """Compile a function on its first call, without the interpreter's lock, and cache the result.

    Use it bare, or with `numba.njit`'s options, as in ``@kernel(fastmath=True)``.

    A fastmath kernel that others call needs ``forceinline=True``. Without it, a process that has
    just compiled them runs one copy of it, and a process that loads them from the cache runs
    another, which rounds differently.
    """
    if function is None:
        return functools.partial(kernel, **options)
    compiled: Any = numba.njit(nogil=True, **options)(function)  # noqa: TID251
    if compiled is not function:  # it is, under NUMBA_DISABLE_JIT
        compiled.get_call_template = _without_literals(compiled.get_call_template)
        try:
            compiled._cache = _SourceCache(function)
        except RuntimeError:  # numba found no folder that it can write to
            _warn_uncached()
    return compiled


def _without_literals(template_for: Callable[..., Any]) -> Callable[..., Any]:
    """numba would compile a kernel again for each constant integer that another passes to it."""

    def for_any_value(args: Any, keywords: Any) -> Any:
        plain = (numba.int64 if isinstance(each, IntegerLiteral) else each for each in args)
        return template_for(tuple(plain), keywords)

    return for_any_value


@functools.cache
def source_digest(module: str) -> str:
    """A hash of a module's source, and of all that it imports from the project or its package."""
    path = Path(sys.modules[module].__file__ or "")
    root = path.parents[module.count(".") + (path.name == "__init__.py")]
    ours = _PACKAGES | {module.partition(".")[0]}
    seen, waiting = {path}, [path]
    while waiting:
        new = _read(waiting.pop(), root, ours)[1] - seen
        seen |= new
        waiting += new
    whole = b"".join(_read(file, root, ours)[0] for file in sorted(seen))
    return hashlib.sha256(whole).hexdigest()[:_DIGEST_LENGTH]


@functools.cache
def _read(path: Path, root: Path, packages: frozenset[str]) -> tuple[bytes, frozenset[Path]]:
    """A file's hash, and the files of `packages` that it imports."""
    source = path.read_bytes()
    names = (name for name in _imported_names(source) if name.partition(".")[0] in packages)
    files = (_file_of(name, root) for name in names)
    return hashlib.sha256(source).digest(), frozenset(filter(None, files))


@functools.cache
def _file_of(module: str, root: Path) -> Path | None:
    stem = f"{root}/{module.replace('.', '/')}"
    # Most names are no modules, and making a `Path` of each would take a tenth of a second.
    found = filter(os.path.isfile, (f"{stem}.py", f"{stem}/__init__.py"))
    return next(map(Path, found), None)


def _imported_names(source: bytes) -> Iterator[str]:
    """Every dotted name that an import statement could mean as a module."""
    for package, members, plain in _IMPORT.findall(_COMMENT.sub(b"", source)):
        name = (package or plain).decode()
        yield name
        while plain and (name := name.rpartition(".")[0]):  # `import a.b` also gives `a`
            yield name
        for member in re.findall(rb"\w+", members):
            yield f"{package.decode()}.{member.decode()}"


class _SourceNames(caching.CompileResultCacheImpl):
    """Puts the digest in the files' names, so that an outdated file is never even unpickled."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.digest = source_digest(function.__module__)
        super().__init__(function)

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        self.stem = fullname.replace("<", "").replace(">", "")
        return f"{super().get_filename_base(fullname, abiflags)}.{self.digest}"


class _SourceCache(caching.FunctionCache):
    _impl_class = _SourceNames

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except OSError:  # another user's file, say; compiling does without it
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError:
            _warn_uncached()
        for file in Path(self.cache_path).glob(f"{self._impl.stem}-*.nb[ic]"):
            if self._impl.digest not in file.name:
                with contextlib.suppress(OSError):
                    file.unlink()


@functools.cache
def _warn_uncached() -> None:
    logging.getLogger(__name__).warning(
        "there is nowhere to keep compiled code, so every start compiles it again; "
        "set NUMBA_CACHE_DIR to a folder that can be written"
    )
