"""The reference page of the commands, from their help texts."""

import inspect
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from lovoalign_dfo.cli import app
from lovoalign_dfo.cli.runtime import PROGRAM
from scripts.manual import markdown

_MIN_SHARED = 4  # commands; a flag that so many declare alike is described once
# What is set as code: text in backticks, a flag, or a quoted pattern
_LITERAL = re.compile(r"`[^`]+`|(?<![\w-])--(?:mode (?:complex|auto)|[a-z][a-z0-9-]*)|'\S*\*\S*'")
_INTRODUCTION = f"""\
Every command, with the flags that `{PROGRAM} COMMAND --help` lists. [Inputs](inputs.md) says
what a structure or a collection may be, and [Outputs](outputs.md) what is written."""

Row = tuple[str, str]


def render() -> str:
    commands = dict(every_command(app))
    flags = {name: _rows(command, "option") for name, command in commands.items()}
    uses = Counter(row for rows in flags.values() for row in rows)
    shared = [row for row, count in uses.items() if count >= _MIN_SHARED]

    blocks = [_INTRODUCTION]
    for name, command in commands.items():
        arguments = _rows(command, "argument")
        usage = " ".join(label.strip("`") for label, _ in arguments)
        own = [row for row in flags[name] if row not in shared]
        names = [re.findall(r"--[\w-]+", row[0])[0] for row in shared if row in flags[name]]
        others = ", ".join(f"`{flag}`" for flag in names)
        blocks += [
            f"## {name}",
            f"```sh\n{PROGRAM} {name} [FLAGS] {usage}".rstrip() + "\n```",
            _marked_up(inspect.cleandoc(command.help)),
            markdown.table(["Argument or flag", "Meaning"], arguments + own),
            others and f"It also takes these [shared flags](#shared-flags): {others}.",
            f"```sh\n{command.epilog}\n```",
        ]
    blocks += ["## Shared flags", markdown.table(["Flag", "Meaning"], shared)]
    return markdown.page("Commands", blocks)


def every_command(group: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the full name of each command, such as `db add`, with its Click command."""
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from every_command(command, f"{prefix}{name} ")
        else:
            yield prefix + name, command


def _rows(command: Any, kind: str) -> list[Row]:
    return [_row(each) for each in command.params if each.param_type_name == kind]


def _row(parameter: Any) -> Row:
    meaning = _marked_up(parameter.help)
    if parameter.param_type_name == "argument":
        name = re.sub(r"[][]", "", parameter.metavar)
        return f"`{name}`" if parameter.required else f"`[{name}]`", meaning
    label = ", ".join(parameter.opts)
    if parameter.metavar:
        label += " " + parameter.metavar.replace("|", " or ")
    if parameter.required:
        meaning += " Required."
    elif parameter.default is not None and not parameter.is_flag:
        meaning += f" Default: `{parameter.default}`."
    return f"`{label}`", meaning


def _marked_up(help_text: str) -> str:
    return _LITERAL.sub(lambda match: f"`{match[0].strip('`')}`", help_text)
