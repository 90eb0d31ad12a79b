"""Print ``entry_points.pyi``: that module's signatures, with every keyword spelt out."""

import ast
import functools
import inspect
from collections.abc import Iterator

from pipeline.api import entry_points

_HEAD = """\
# Written by `make stubs`; change entry_points.py or the settings instead.
from collections.abc import Sequence
from datetime import datetime, timedelta
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self

from numpy.typing import NDArray

from recordings.tma_tables import TargetSolution
"""


def stub_source() -> str:
    """The stub's text, not yet formatted."""
    tree = ast.parse(inspect.getsource(entry_points))
    return "\n".join([_HEAD, *map(ast.unparse, _stubs(tree.body, ()))])


def _stubs(body: list[ast.stmt], within: tuple[str, ...]) -> Iterator[ast.stmt]:
    for node in body:
        if isinstance(node, ast.ClassDef):
            node.body = list(_stubs(node.body, (node.name,)))
            yield node
        elif isinstance(node, ast.FunctionDef) and (node.name[0] != "_" or node.name[-1] == "_"):
            _spell_out(node, functools.reduce(getattr, (*within, node.name), entry_points))
            yield node
        elif isinstance(node, ast.Assign | ast.AnnAssign) and ast.unparse(node)[0] != "_":
            yield node


def _spell_out(node: ast.FunctionDef, function: object) -> None:
    assert callable(function)
    known = {each.arg for each in node.args.kwonlyargs}
    for each in inspect.signature(function).parameters.values():
        if each.kind is each.KEYWORD_ONLY and each.name not in known:
            kind = str(each.annotation).replace("collections.abc.", "").replace("typing.", "")
            if kind.startswith("Optional["):
                kind = f"{kind.removeprefix('Optional[')[:-1]} | None"
            node.args.kwonlyargs.append(ast.arg(each.name, ast.parse(kind, mode="eval").body))
            node.args.kw_defaults.append(ast.parse(repr(each.default), mode="eval").body)
    node.args.kwarg, node.decorator_list, node.body = None, [], [ast.Expr(ast.Constant(...))]


if __name__ == "__main__":
    print(stub_source())
