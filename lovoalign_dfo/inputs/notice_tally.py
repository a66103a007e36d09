"""Summing up the notices about many files, so that a thousand files give a few lines."""

from collections import defaultdict
from collections.abc import Iterator

from lovoalign_dfo.common.text import counted
from lovoalign_dfo.io.notices import Notice

_MAX_IN_FULL = 2  # notices of one kind; more are summed up


class NoticeTally:
    def __init__(self) -> None:
        self._seen: set[Notice] = set()
        self._waiting: dict[str, list[Notice]] = defaultdict(list)

    def add(self, notice: Notice) -> None:
        if notice not in self._seen:
            self._seen.add(notice)
            self._waiting[notice.kind].append(notice)

    def take_lines(self) -> Iterator[tuple[str, str]]:
        """The kind and the text of each line about the notices that came since the last call."""
        waiting, self._waiting = self._waiting, defaultdict(list)
        for kind, notices in waiting.items():
            if len(notices) <= _MAX_IN_FULL:
                yield from ((kind, str(notice)) for notice in notices)
            else:
                yield kind, f"{notices[0]} (likewise {counted(len(notices) - 1, 'more file')})"
