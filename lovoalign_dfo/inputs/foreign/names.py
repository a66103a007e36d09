"""Telling which paths name a Foldseek or Foldcomp database, and which files it consists of."""

import os
import re
from collections.abc import Iterable

from lovoalign_dfo.common.files import read_start
from lovoalign_dfo.io.formats.fcz_read import CONTAINER_MAGIC, MAGIC

ALL_MEMBERS = "_seq"
"""A clustered database NAME has the representatives, and NAME_seq has every entry."""
_FILE_SUFFIX = re.compile(r"(\.idx)?(\.(index|dbtype|lookup|source|version|\d+))?$")
_TABLE_SUFFIX = re.compile(r"(_ss)?(_(ca|h|clu|aln|mapping|taxonomy))?$")


def database_of(path: str) -> str | None:
    """Return the path of the Foldseek or Foldcomp database that a file is part of, or None."""
    if _is_table(path):
        table = path
    elif os.path.isfile(path):
        table = _FILE_SUFFIX.sub("", path, count=1)
    else:
        return None
    whole = _TABLE_SUFFIX.sub("", table, count=1)
    if whole != table and _is_table(whole) and _is_table(f"{whole}_ca"):
        return whole
    return table if _is_table(table) else None


def files_of(database: str) -> list[str]:
    """List the paths of all files of a Foldseek or Foldcomp database.

    For NAME_seq these include the files of NAME, to which it links.
    """
    folder, name = os.path.split(database)
    wholes = {name, name.removesuffix(ALL_MEMBERS)}
    try:
        names = [each for each in os.listdir(folder or os.curdir) if _base_of(each) in wholes]
    except OSError:
        return [database]
    return [database, *(os.path.join(folder, each) for each in names)]


def databases_among(names: Iterable[str]) -> list[str]:
    """List the Foldseek or Foldcomp databases among some file names, by their .dbtype files."""
    tables = {name.removesuffix(".dbtype") for name in names if name.endswith(".dbtype")}
    wholes = {table: _TABLE_SUFFIX.sub("", table, count=1) for table in tables}
    return sorted({whole if whole in tables else table for table, whole in wholes.items()})


def starts_as_foldcomp(path: str) -> bool:
    """Tell whether a file begins with one of Foldcomp's magic numbers."""
    return read_start(path, len(MAGIC)) in (MAGIC, CONTAINER_MAGIC)


def _is_table(path: str) -> bool:
    """Tell whether a path names a table of a Foldseek or Foldcomp database, by its side files."""
    if os.path.isdir(path) and not os.path.lexists(f"{path}.0"):
        return False
    if os.path.lexists(f"{path}.dbtype"):
        return True
    return os.path.lexists(f"{path}.index") and (
        os.path.lexists(f"{path}_ca.index") or starts_as_foldcomp(path)
    )


def _base_of(file_name: str) -> str:
    """Reduce the name of a Foldseek or Foldcomp file, such as `db_ca.index`, to its database's."""
    return _TABLE_SUFFIX.sub("", _FILE_SUFFIX.sub("", file_name, count=1), count=1)
