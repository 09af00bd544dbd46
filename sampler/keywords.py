"""Showing a function's typed `**keywords` in `help()`."""

import inspect
from collections.abc import Callable
from dataclasses import MISSING, fields
from typing import TYPE_CHECKING, Protocol, TypeVar

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Function = TypeVar("Function", bound=Callable[..., object])


class Decorator(Protocol):
    def __call__(self, function: Function, /) -> Function: ...


def spelled_out(keywords: type, defaults: "type[DataclassInstance]", text: str = "") -> Decorator:
    """`keywords` is their TypedDict, and `text` is added to the docstring."""
    values: dict[str, object] = {f.name: {} if f.default is MISSING else f.default for f in fields(defaults)}
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=values[name], annotation=kind)
        for name, kind in keywords.__annotations__.items()
    ]

    def decorate(function: Function, /) -> Function:
        signature = inspect.signature(function)
        own = [*signature.parameters.values()][:-1]
        more = [parameter for parameter in added if parameter.name not in signature.parameters]
        vars(function)["__signature__"] = signature.replace(parameters=own + more)
        function.__doc__ = f"{inspect.getdoc(function)}\n{text}"
        return function

    return decorate
