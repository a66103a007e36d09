"""Declaring a Click command by its function's signature, so that each flag is named once."""

import inspect
import re
from collections.abc import Callable
from types import NoneType, UnionType
from typing import Any, NamedTuple, get_args, get_origin

import click

REQUIRED = ...


class _Declaration(NamedTuple):
    """What the signature does not say. A positional argument has no `flags`."""

    flags: list[str]
    metavar: str | None
    help: str
    default: Any


class _WholeNumber(click.types.IntParamType):
    """Also 2.0, as a script may write it."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        value = re.sub(r"\.0+$", "", str(value))
        return super().convert(value, param, ctx)


def option(usage: str, help: str, default: Any = None) -> Any:
    """Declare a flag as its help shows it: `-o --output FILE`, or `--json` for a switch."""
    *flags, last = usage.split()
    if last.startswith("-"):
        return _Declaration([*flags, last], None, help, False)
    return _Declaration(flags, last, help, default)


def argument(metavar: str, help: str, default: Any = REQUIRED) -> Any:
    return _Declaration([], metavar, help, default)


def command(function: Callable[..., None], name: str = "", **context: Any) -> click.Command:
    """Each parameter's default is an `option` or an `argument`. One named `context` is Click's."""
    parameters = dict(inspect.signature(function).parameters)
    takes_context = parameters.pop("context", None) is not None
    return click.Command(
        name or function.__name__,
        context,
        callback=click.pass_context(function) if takes_context else function,
        params=list(map(_click_parameter, parameters.values())),
        help=inspect.getdoc(function),
    )


def _click_parameter(parameter: inspect.Parameter) -> click.Parameter:
    flags, metavar, help, default = parameter.default
    kind = parameter.annotation
    if isinstance(kind, UnionType):
        (kind,) = set(get_args(kind)) - {NoneType}
    if kind is int:
        kind = _WholeNumber()
    settings = {"type": kind, "metavar": metavar, "help": help, "required": default is REQUIRED}
    if is_list := get_origin(kind) is list:
        settings |= {"type": get_args(kind)[0], "callback": _as_list}
    if default is not REQUIRED:
        settings["default"] = default
    if not flags:
        return click.Argument([parameter.name], nargs=-1 if is_list else 1, **settings)
    if metavar is None:
        settings["is_flag"] = True  # Not False otherwise, which would make a flag's value optional.
    return click.Option([parameter.name, *flags], multiple=is_list, show_default=True, **settings)


def _as_list(context: click.Context, parameter: click.Parameter, values: Any) -> list[Any] | None:
    return list(values) or None
