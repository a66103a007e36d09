"""Screw motions for people: a table of their numbers, and the arrows that show their axes."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.report.columns import TextTable
from lovoalign_dfo.structure.transform import Screw, Transform

_OVERHANG = 6.0  # Å by which an arrow reaches beyond the molecule at each end
_LEAST_ANGLE = 0.05  # degrees; a smaller one is printed as 0.0
_LEAST_SHIFT = 0.005  # Å; a smaller one is printed as 0.00
_HEADER = ("Turn (degrees)", "Shift (Å)", "Axis (x, y, z)", "Point on the axis (Å)")


def has_axis(motion: Screw) -> bool:
    """Tell whether a motion is large enough that its axis is more than rounding noise."""
    return motion.angle >= _LEAST_ANGLE or abs(motion.shift) >= _LEAST_SHIFT


def motion_table(title: str, noun: str, motions: Mapping[str, Screw]) -> TextTable:
    """Format named screw motions as a table, whose column of names is headed by `noun`."""
    rows: list[tuple[str, ...]] = [
        (
            name,
            f"{motion.angle:.1f}",
            f"{motion.shift:z.2f}",
            vector_text(motion.axis, 4, ", ") if has_axis(motion) else "-",
            vector_text(motion.point, 2, ", ") if has_axis(motion) else "-",
        )
        for name, motion in motions.items()
    ]
    return TextTable(title, (noun, *_HEADER), rows)


def vector_text(vector: Iterable[float], decimals: int, separator: str = ",") -> str:
    """Format a vector's components with a number of decimals, and never as -0."""
    return separator.join(f"{value:z.{decimals}f}" for value in vector)


class Arrow(NamedTuple):
    """A stretch of a screw axis. Seen from its head, the turn is anticlockwise."""

    tail: Floats
    head: Floats
    label: str
    """The turn, in ASCII for the viewers' sake."""
    colour: str

    def seen_in(self, view: Transform) -> dict[str, Any]:
        """Return the arrow in plain Python types, after moving its ends by `view`."""
        tail, head = view.apply([self.tail, self.head]).round(3).tolist()
        return self._asdict() | {"tail": tail, "head": head}


def axis_arrow(motion: Screw, coords: Floats, colour: str) -> Arrow:
    """Return an arrow along a screw's axis that is long enough to stand out of a molecule."""
    along = (coords - motion.point) @ motion.axis
    ends = along.min() - _OVERHANG, along.max() + _OVERHANG
    tail, head = motion.point + np.outer(ends, motion.axis)
    return Arrow(tail, head, f"{motion.angle:.1f} degrees", colour)
