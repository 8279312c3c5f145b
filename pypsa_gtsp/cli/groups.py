"""Compose commands from groups of options. A group is a function, whose parameters are its options."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

Group = Callable[..., Any]


def uses(**groups: Group) -> Callable[[Group], Group]:
    """Give a function the options of each group, and pass it what each group makes of them."""

    def decorate(function: Group) -> Group:
        own = {name: p for name, p in _parameters(function).items() if name not in groups}

        def run(**given: Any) -> Any:
            made = {
                name: group(**{k: given[k] for k in _parameters(group)}) for name, group in groups.items()
            }
            return function(**{name: given[name] for name in own}, **made)

        parameters = [*own.values(), *(p for group in groups.values() for p in _parameters(group).values())]
        run.__name__, run.__doc__ = function.__name__, function.__doc__
        return with_parameters(run, parameters)

    return decorate


def _parameters(function: Group) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(function, eval_str=True).parameters


def with_parameters(function: Any, parameters: list[inspect.Parameter]) -> Group:
    function.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in parameters])
    function.__annotations__ = {p.name: p.annotation for p in parameters}
    return function
