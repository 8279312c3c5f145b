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

        # Two groups may share an option, which is then listed with the later one.
        parameters = dict(own)
        for name, parameter in (item for group in groups.values() for item in _parameters(group).items()):
            parameters.pop(name, None)
            parameters[name] = parameter
        run.__name__, run.__doc__ = function.__name__, function.__doc__
        return with_parameters(run, list(parameters.values()))

    return decorate


def _parameters(function: Group) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(function, eval_str=True).parameters


def with_parameters(function: Any, parameters: list[inspect.Parameter]) -> Group:
    function.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in parameters])
    function.__annotations__ = {p.name: p.annotation for p in parameters}
    return function
