"""Show an entry point's ``**settings`` as the keywords that they are, to editors and to `help`.

A notebook reads the signature that `takes` sets. An editor reads ``entry_points.pyi``, which
``make stubs`` writes from those signatures.
"""

import inspect
import textwrap
import types
import typing
from collections.abc import Callable, Sequence
from dataclasses import Field, fields
from typing import Any, Literal, TypeVar

from pipeline.settings.base import Choice, Settings, Several, key_of, switch

Function = TypeVar("Function", bound=Callable[..., Any])

_DOC_WIDTH = 92


def takes(groups: Sequence[type[Settings]]) -> Callable[[Function], Function]:
    """List each setting of `groups` in a function's signature, and in its docstring."""
    declared = {key_of(each): each for group in groups for each in fields(group)}

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        *own, rest = signature.parameters.values()
        keywords = [
            inspect.Parameter(
                key, inspect.Parameter.KEYWORD_ONLY, default=each.default, annotation=_type(each)
            )
            for key, each in declared.items()
        ]
        vars(function)["__signature__"] = signature.replace(parameters=[*own, *keywords, rest])
        listed = "\n".join(_entry(key, each) for key, each in declared.items())
        function.__doc__ = inspect.cleandoc(function.__doc__ or "").replace(
            "\nExamples\n", f"\nOther Parameters\n----------------\n{listed}\n\nExamples\n"
        )
        return function

    return decorate


def _type(declared: Field[Any]) -> Any:
    """What a caller may pass: the parsed type, or text as it would follow the flag."""
    parse = declared.metadata["parse"]
    if parse is switch:
        return bool | None
    if isinstance(parse, Several):
        return Sequence[float] | None
    if type(parse) is Choice and not parse.names[0].isdigit():
        return Literal[parse.names] | None
    union = isinstance(declared.type, types.UnionType)
    kinds = typing.get_args(declared.type) if union else (declared.type,)
    if any(typing.get_origin(kind) is tuple for kind in kinds):
        return Sequence[Any] | float | str | None
    return (float if float in kinds else int if int in kinds else str) | str | None


def _entry(key: str, declared: Field[Any]) -> str:
    unit = declared.metadata["metavar"].lower()
    text = textwrap.fill(" ".join(declared.metadata["help"].split()), _DOC_WIDTH)
    return f"{key}{f' : {unit}' if unit else ''}\n{textwrap.indent(text, '    ')}"
