"""Ids made into names that file systems, shells, trees and alignment formats all take."""

import re
import unicodedata
from collections.abc import Iterable
from itertools import count

_MAX_STEM_BYTES = 200  # file systems allow 255
_UNSAFE = re.compile(r"^[.-]|[^\w.+~-]")
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)


def safe_stems(ids: Iterable[str], taken: set[str] | None = None) -> list[str]:
    """File names that any system and shell takes, and that differ in more than their case.

    `taken` remembers those of earlier calls.
    """
    taken = set() if taken is None else taken
    stems = []
    for name in ids:
        stem = _UNSAFE.sub("_", unicodedata.normalize("NFC", name))
        stem = stem.encode()[:_MAX_STEM_BYTES].decode(errors="ignore")
        stem = f"_{stem}" if not stem or stem[0] == "~" or _WINDOWS_DEVICE.match(stem) else stem
        numbered = (f"{stem}~{number}" if number > 1 else stem for number in count(1))
        stems.append(next(each for each in numbered if each.casefold() not in taken))
        taken.add(stems[-1].casefold())
    return stems
