"""The reference pages of the public Python names, from their docstrings."""

import dataclasses
import importlib
import inspect
import textwrap
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import griffe

from scripts.manual import markdown
from scripts.manual.examples import ROOT

_WIDTH = 90  # of a signature


def render(title: str, introduction: str, module_name: str, parts: Sequence[type] = ()) -> str:
    """Render a module's functions, its classes, and the types in `parts`, as a page."""
    module = importlib.import_module(module_name)
    public = sorted((getattr(module, name) for name in module.__all__), key=inspect.isclass)
    blocks = [introduction]
    for value in *public, *parts:
        source = _package()[f"{value.__module__}.{value.__name__}".partition(".")[2]]
        blocks.append(f"## {source.name}")
        blocks += (
            _class(source, value) if source.is_class else _function(source.name, source, value)
        )
    return markdown.page(title, blocks)


@cache
def _package() -> Any:
    return griffe.load("lovoalign_dfo", search_paths=[ROOT])


def _class(source: Any, value: type) -> Iterator[str]:
    if "__init__" in source.members and not dataclasses.is_dataclass(value):
        yield _signature(source.name, value)
    yield from _docstring(source)
    members = {name: each for name, each in source.members.items() if not name.startswith("_")}
    attributes = {
        f"`{name}`": each.docstring for name, each in members.items() if each.is_attribute
    }
    rows = [(name, docstring.value) for name, docstring in attributes.items() if docstring]
    yield markdown.table(["Attribute", "Meaning"], rows)
    if plain := [name for name, docstring in attributes.items() if not docstring]:
        yield f"{'Other attributes' if rows else 'Attributes'}: {', '.join(plain)}."
    for name, each in members.items():
        if each.is_function and each.docstring:
            yield from _function(f"{source.name}.{name}", each, getattr(value, name))


def _function(name: str, source: Any, value: Any) -> Iterator[str]:
    yield _signature(name, value)
    yield from _docstring(source)


def _signature(name: str, value: Any) -> str:
    """Names and defaults. The annotations are left out, since they use internal names."""
    parameters = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(value).parameters.values()
        if each.name != "self"
    ]
    call = f"{name}{inspect.Signature(parameters)}".replace("'", '"')
    return f"```py3\n{textwrap.fill(call, _WIDTH, subsequent_indent='    ')}\n```"


def _docstring(source: Any) -> Iterator[str]:
    sections = source.docstring.parse("google", warnings=False) if source.docstring else []
    for section in sections:
        kind, content = section.kind.value, section.value
        if kind == "text":
            yield content
        elif kind in ("parameters", "attributes"):
            rows = [(f"`{each.name.replace(', ', '`, `')}`", each.description) for each in content]
            yield markdown.table([kind.capitalize().removesuffix("s"), "Meaning"], rows)
        elif kind in ("raises", "warns"):
            for each in content:
                yield f"**{kind.capitalize()}** `{each.annotation}`: {each.description}"
        elif kind in ("returns", "yields"):
            yield f"**{kind.capitalize()}:** " + " ".join(each.description for each in content)
        elif kind == "examples":
            yield "```pycon\n" + "\n".join(text for _, text in content) + "\n```"
        elif kind == "admonition":
            yield f"**{section.title}:** {content.description}"
        else:
            raise ValueError(f"{source.path}: no layout for a docstring's {kind} section")
