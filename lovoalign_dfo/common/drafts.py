"""The hidden files in which outputs are written, and the clearing of those that a kill left.

A draft is named CLAIM.OUTPUT. CLAIM is an empty file beside it that the writer keeps locked: on SMB
a lock on the draft itself would shut out the library that writes it.
"""

import os
import platform
import re
import secrets
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from lovoalign_dfo.common.locks import try_lock

_PREFIX = ".lovoalign-draft-"
_CLAIM = re.compile(rf"{re.escape(_PREFIX)}(?P<host>[0-9a-f]{{8}})-[0-9a-f]{{8}}")
_MAX_NAME_KEPT = 50  # characters, of up to 4 bytes each; file systems allow 255 bytes
_MAX_IDLE_TIME = 7 * 24 * 3600  # s
_CROWDED = 500  # files in a folder; listing it for each of many outputs would be quadratic

_crowded_folders: set[Path] = set()


@contextmanager
def draft_of(output: Path) -> Iterator[Path]:
    """A free path beside `output`, with the same extensions. What is left there is removed."""
    if output.parent not in _crowded_folders:
        clear_abandoned(output.parent)
    with _new_claim(output.parent) as claim:
        draft = claim.with_name(f"{claim.name}.{output.name[-_MAX_NAME_KEPT:]}")
        try:
            yield draft
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def _new_claim(folder: Path) -> Iterator[Path]:
    while True:
        claim = folder / f"{_PREFIX}{_host_tag()}-{secrets.token_hex(4)}"
        try:
            with claim.open("xb") as stream:
                # Until it is locked, another writer may take it for abandoned.
                if try_lock(stream) != "busy" and claim.exists():
                    yield claim
                    return
        finally:
            with suppress(OSError):
                claim.unlink()


def clear_abandoned(folder: Path) -> None:
    try:
        names = os.listdir(folder)
    except OSError:
        return
    if len(names) > _CROWDED:
        _crowded_folders.add(folder)
    ours = [name for name in names if name.startswith(_PREFIX)]
    for claim in filter(None, map(_CLAIM.fullmatch, ours)):
        # The draft comes before its claim, so that a kill here leaves no draft unclaimed.
        files = [folder / name for name in sorted(ours, reverse=True) if name.startswith(claim[0])]
        with suppress(OSError):
            _clear_if_abandoned(files, is_local=claim["host"] == _host_tag())


def _clear_if_abandoned(files: list[Path], *, is_local: bool) -> None:
    """A free lock is proof only on the writer's host. Elsewhere the draft must also be old."""
    *drafts, claim = files
    with claim.open("rb+") as stream:
        state = try_lock(stream)
        is_old = time.time() - max(file.stat().st_mtime for file in files) > _MAX_IDLE_TIME
        if state == "busy" or not (is_old or (is_local and state == "locked")):
            return
        for draft in drafts:
            draft.unlink()
        if state == "locked":
            claim.unlink()
    claim.unlink(missing_ok=True)  # Windows removes no open file.


def _host_tag() -> str:
    return f"{zlib.crc32(os.fsencode(platform.node())):08x}"
