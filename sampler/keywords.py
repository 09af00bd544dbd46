"""Making `help()` list and explain the keywords that a function takes as typed `**keywords`."""

import inspect
import textwrap
from collections.abc import Callable
from dataclasses import MISSING, fields
from typing import TYPE_CHECKING, Protocol, TypeVar

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Function = TypeVar("Function", bound=Callable[..., object])
_RETURNS_HEADING = "Returns\n-------"


class Decorator(Protocol):
    """A decorator that leaves a function's type as it is."""

    def __call__(self, function: Function, /) -> Function: ...


def show_keywords(keywords: type, table: "type[DataclassInstance]") -> Decorator:
    """Return a decorator that adds a function's `**keywords` to its signature and to its docstring.

    `keywords` is the TypedDict of their types. `table` is the dataclass that receives them: its fields give
    their defaults, and each field's `metadata["help"]` explains it. The explanations become the docstring's
    "Other Parameters" section, which goes before "Returns".
    """
    by_name = {field.name: field for field in fields(table)}
    parameters = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default={} if by_name[name].default is MISSING else by_name[name].default,
            annotation=kind,
        )
        for name, kind in keywords.__annotations__.items()
    ]

    def describe(parameter: inspect.Parameter) -> str:
        text = textwrap.fill(by_name[parameter.name].metadata.get("help", ""), 96)
        return f"{parameter.name} : default {parameter.default!r}\n{textwrap.indent(text, '    ')}\n"

    descriptions = {parameter.name: describe(parameter) for parameter in parameters}

    def decorate(function: Function, /) -> Function:
        signature = inspect.signature(function)
        own = [*signature.parameters.values()][:-1]
        added = [parameter for parameter in parameters if parameter.name not in signature.parameters]
        vars(function)["__signature__"] = signature.replace(parameters=own + added)
        before, heading, after = (inspect.getdoc(function) or "").partition(_RETURNS_HEADING)
        section = "Other Parameters\n----------------\n" + "".join(descriptions[p.name] for p in added)
        function.__doc__ = f"{before}{section}\n{heading}{after}"
        return function

    return decorate
