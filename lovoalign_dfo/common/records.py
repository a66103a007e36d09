"""Results as dictionaries of plain values, which JSON and data frames take."""

from collections.abc import Iterable
from enum import Enum
from typing import Any


def plain_dict(result: object, names: Iterable[str]) -> dict[str, Any]:
    """Return the named attributes of an object as a dictionary of types that JSON takes.

    Arrays and tuples become lists, and nested results become dictionaries.
    """
    return {name: _plain(getattr(result, name)) for name in names}


def _plain(value: Any) -> Any:
    if hasattr(value, "to_dict"):
        return value.to_dict()
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return list(map(_plain, value)) if isinstance(value, tuple | list) else value
