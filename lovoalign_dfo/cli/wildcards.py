"""Expanding `*.pdb` and `~` where the shell has not: on Windows, and before a selection."""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from typing import Any

SHELL_EXPANDS = os.name != "nt"
_WILDCARD = re.compile(r"[*?[]")
_COMMANDS_WITH_ID_PATTERNS = ("subset",)  # Their patterns match entries, not files.


def expand_arguments(command: Any, arguments: Sequence[str]) -> Iterator[str]:
    """The arguments of a Click command. A flag's value is one item, so it is never a pattern."""
    is_value = False
    for argument in arguments:
        if not SHELL_EXPANDS and not os.path.lexists(argument):
            argument = os.path.expanduser(argument)
        if is_value:
            is_value = False
            yield argument
        elif argument in getattr(command, "commands", ()):
            command = command.commands[argument]
            yield argument
        elif argument.startswith("-"):
            is_value = any(argument in flag.opts and not flag.is_flag for flag in _flags(command))
            yield argument
        elif command.name in _COMMANDS_WITH_ID_PATTERNS:
            yield argument
        else:
            yield from _matches(argument) or [argument]


def _flags(command: Any) -> list[Any]:
    return [parameter for parameter in command.params if parameter.param_type_name == "option"]


def _matches(argument: str) -> list[str]:
    """The files that `pattern[:selection]` names, each with the selection. A real name wins."""
    colons = [found.start() for found in re.finditer(":", argument)]
    for end in len(argument), *reversed(colons):
        pattern, selection = argument[:end], argument[end:]
        if not _WILDCARD.search(pattern) or os.path.lexists(pattern):
            break
        # What a shell that expands has left alone was quoted, unless a selection hid the match.
        if (selection or not SHELL_EXPANDS) and (paths := glob.glob(pattern, recursive=True)):
            return [path + selection for path in sorted(paths)]
    return []
