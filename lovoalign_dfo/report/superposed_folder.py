"""A folder of whole structures that are superposed on one, a file for each."""

import os
import re
import unicodedata
from collections.abc import Iterable
from itertools import count

from lovoalign_dfo.alignment.result import Alignment
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.io.writing import write_structure
from lovoalign_dfo.report.superposed import superposed

_MAX_STEM_BYTES = 200  # file systems allow 255
_UNSAFE = re.compile(r"^[.-]|[^\w.+~-]")
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)


class SuperposedFolder:
    """The files are mmCIF, which holds any structure."""

    def __init__(self, folder: str, ids: Iterable[str]) -> None:
        self.folder = folder
        self._taken: set[str] = set()
        self.paths = list(map(self.add, ids))
        """One for each id."""

    def add(self, name: str) -> str:
        """The path for one more id."""
        return os.path.join(self.folder, f"{safe_stems([name], self._taken)[0]}.cif")

    def create(self) -> None:
        try:
            os.makedirs(self.folder, exist_ok=True)
        except OSError as error:
            cause = "a file has that name" if os.path.isfile(self.folder) else error.strerror
            raise LovoAlignError(f"{self.folder}: cannot make the folder: {cause}") from None

    def write(self, index: int, alignment: Alignment) -> None:
        write_structure(superposed(alignment, "mobile"), self.paths[index])


def safe_stems(ids: Iterable[str], taken: set[str] | None = None) -> list[str]:
    """File names that any system and shell takes, and that differ in more than their case."""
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
