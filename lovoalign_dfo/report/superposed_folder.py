"""A folder of whole structures that are superposed on one, a file for each."""

import os
from collections.abc import Iterable

from lovoalign_dfo.common.safe_names import safe_stems
from lovoalign_dfo.errors import LovoAlignError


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
