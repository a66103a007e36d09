"""The results that an interrupted comparison had finished, so that `--resume` can use them.

Each is kept under a digest of all that decides it. So a model or a reference that has changed since
is compared again, and models may be added to a campaign or taken out of it.
"""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from lovoalign_dfo.common.checkpoint import (
    Checkpoint,
    CheckpointFormat,
    can_resume,
    open_checkpoint,
)
from lovoalign_dfo.comparison.options import CompareOptions
from lovoalign_dfo.inputs.run import Run, given_flags
from lovoalign_dfo.version import __version__

_KEY_BYTES = 16


class _Step(NamedTuple):
    """A result's line in the checkpoint's log."""

    key: str


_CHECKPOINT = CheckpointFormat("lovoalign-dfo compare checkpoint", 1, _Step, ".checkpoint.jsonl")


class SavedResults:
    """JSON values by key, kept in a checkpoint. With no checkpoint, nothing is kept."""

    def __init__(self, checkpoint: Checkpoint | None = None) -> None:
        self._checkpoint = checkpoint
        self._places = (
            {step.key: place for step, place in checkpoint.replay()} if checkpoint else {}
        )

    def get(self, key: str) -> Any:
        """Return the value that an earlier run saved under a key, or None."""
        if self._checkpoint is None or (place := self._places.get(key)) is None:
            return None
        return json.loads(self._checkpoint.read(place))

    def put(self, key: str, value: Any) -> None:
        """Save a value for a later run."""
        if self._checkpoint is not None:
            self._checkpoint.append(json.dumps(value, separators=(",", ":")) + "\n", _Step(key))


@contextmanager
def open_saved(
    table: str | None, resume: bool, options: CompareOptions, run: Run, **choices: Any
) -> Iterator[SavedResults]:
    """Keep results beside a table's file during a `with` block, and delete them if it succeeds.

    To resume, the options, the reading flags and the other `choices` must be the earlier run's.
    """
    if table is None or not can_resume(table):
        yield SavedResults()
        return
    if resume and os.path.exists(table) and not os.path.exists(f"{table}.checkpoint"):
        run.progress.note(f"{table} has no checkpoint, as when it is finished, so is made anew")
    request = {
        **options.to_dict(),
        **given_flags(run.options),
        **{
            f"reference's {key}": value
            for key, value in given_flags(run.for_targets().options).items()
        },
        **choices,
    }
    used = {name: value for name, value in request.items() if value}
    with open_checkpoint(table, _CHECKPOINT, used, run.progress, resume) as checkpoint:
        yield SavedResults(checkpoint)


def key_of(*facts: Any) -> str:
    """Return a digest of our version and some values, which JSON takes or are NumPy arrays."""
    text = json.dumps((__version__, facts), default=lambda array: array.tolist())
    return hashlib.blake2b(text.encode(), digest_size=_KEY_BYTES).hexdigest()
