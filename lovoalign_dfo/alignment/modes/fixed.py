"""Alignment under the caller's constraints: a fixed pairing, bounds on the motion, or both."""

import numpy as np

from lovoalign_dfo.alignment.funnel import LONG_RUN, plan_for, refine_starts
from lovoalign_dfo.alignment.problem import Problem, Solution
from lovoalign_dfo.common.arrays import Float32Array, Floats
from lovoalign_dfo.engine.descent import DIMENSION
from lovoalign_dfo.engine.geometry.fitting import window_poses
from lovoalign_dfo.engine.geometry.pose import POSE_SIZE, RADIUS, TRANSLATION, as_pose, write_pose
from lovoalign_dfo.engine.jit.decorators import brief_kernel
from lovoalign_dfo.engine.multistart import NO_BOX, Box
from lovoalign_dfo.engine.oracles.fixed import best_starts, refine_fixed
from lovoalign_dfo.engine.screening import screen_poses, starting_poses
from lovoalign_dfo.structure.transform import Transform

# Under a fixed pairing there is no dynamic programming, so a run is cheap.
_FIXED_PAIRING_STARTS = {"fast": 120, "default": 640, "thorough": 6144}
_FIXED_PAIRING_RUNS = {"fast": 12, "default": 42, "thorough": 576}
_FIXED_PAIRING_STAGE = LONG_RUN._replace(tolerance=1e-6)
_FULL_TURN = 2 * np.pi  # radians
# Roberts's quasi-random sequence for six dimensions steps by powers of the root of x⁷ = x + 1.
_QUASI_RANDOM_STEPS = 1.1127756842787055 ** -np.arange(1.0, DIMENSION + 1)


def solve_fixed(problem: Problem) -> Solution:
    """Search for the pose that scores best under the caller's fixed pairing, within any bounds."""
    # Imported here, since bounds alone need neither the sequence aligner nor the file readers.
    from lovoalign_dfo.alignment.pairings import resolve_pairs

    options, objective = problem.options, problem.objective
    pairs = resolve_pairs(*problem.inputs, options.pairs)
    pairs = pairs[:, ::-1] if problem.swapped else pairs
    pairs = np.ascontiguousarray(pairs[np.argsort(pairs[:, 0])], dtype=np.int64)
    starts, box = _FIXED_PAIRING_STARTS[options.effort], NO_BOX
    poses = window_poses(*problem.paired_points(pairs), starts)
    if options.limits is not None:
        allowed = MotionLimits(problem, options.limits)
        poses = np.vstack([allowed.input_pose(), allowed.candidates(poses, starts)])
        box = allowed.box
    poses = best_starts(objective, pairs, poses, _FIXED_PAIRING_RUNS[options.effort])
    ends = refine_fixed(objective, pairs, poses, box, _FIXED_PAIRING_STAGE, problem.counts)
    return problem.solution(*ends)


def solve_in_box(problem: Problem, allowed: "MotionLimits") -> Solution:
    """Search for the best sequential alignment whose motion lies within the given limits."""
    plan = plan_for(problem)
    points = problem.mobile_points, problem.target_points
    # Clipping spoils the ranking of the free poses, so many of them go on to a second screen.
    free = starting_poses(*points, problem.d0, plan._replace(short_runs=plan.rescreened))
    candidates = allowed.candidates(free, plan.starts)
    screened = screen_poses(*points, candidates, problem.d0, plan._replace(is_rough=False))
    # That screen's coarse chains are not in phase with any fragment, so it can lose the best free
    # pose of a short chain.
    poses = np.vstack([allowed.nearest(free[:1]), allowed.input_pose(), screened])
    return refine_starts(problem, poses, allowed.box, plan)


class MotionLimits:
    """Bounds on a motion, converted to the solver's box, with ways to make poses inside the box.

    `limits` are (2, 6) lower and upper limits on the motion from the input pose, in degrees and Å.
    Each pose that a method returns is a row of 12 numbers, followed by the solver's six variables.
    """

    def __init__(self, problem: Problem, limits: Floats) -> None:
        mobile_radius = _radius_of_gyration(problem.mobile_points)
        self._sum_of_radii = mobile_radius + _radius_of_gyration(problem.target_points)
        chart_radius = max(np.sqrt(2 / 3) * mobile_radius, 1.0)  # as in `engine.descent`
        offset = problem.centres[0] - problem.centres[1]
        # x counts from the allowed shift nearest to the target, so that it is small in float32.
        origin = np.clip(-offset, limits[0, 3:], limits[1, 3:])
        self._input_x = np.concatenate([np.zeros(3), -origin])
        base_pose = as_pose(Transform(np.eye(3), offset + origin))
        chart = np.concatenate([base_pose, np.zeros(3), [chart_radius]])
        angles = np.clip(np.radians(limits[:, :3]), -_FULL_TURN, _FULL_TURN)
        self.box = Box(chart, np.hstack([angles * chart_radius, limits[:, 3:] - origin]))

    def input_pose(self) -> Floats:
        """Return the pose within the bounds that moves the input least, as an array of one row."""
        return self._poses_at(self._input_x[None])

    def nearest(self, free_poses: Floats) -> Floats:
        """Move each pose into the bounds, by clipping its rotation vector and its translation."""
        return self._poses_at(self._x_of(free_poses))

    def candidates(self, free_poses: Floats, random_count: int) -> Floats:
        """Return starting poses within the bounds: the given ones projected, and quasi-random ones.

        If the bounds allow only one pose, return that pose alone.
        """
        if np.array_equal(*self.box.limits):
            return self.input_pose()
        return np.vstack(
            [self.nearest(free_poses), self._poses_at(self._quasi_random_x(random_count))]
        )

    def _x_of(self, poses: Floats) -> Floats:
        """Convert poses to the solver's six variables: a scaled rotation vector and a shift."""
        chart, (lower, upper) = self.box
        axes, angles = _axes_and_angles(poses[:, :TRANSLATION].reshape(-1, 3, 3))
        # A rotation can go either way round its axis: take the way that lies nearer to the box.
        ways = np.stack([axes * angles, axes * (angles - _FULL_TURN)]) * chart[RADIUS]
        outside = np.linalg.norm(np.clip(ways, lower[:3], upper[:3]) - ways, axis=2)
        rotations = ways[outside.argmin(axis=0), np.arange(len(poses))]
        return np.hstack([rotations, poses[:, TRANSLATION:] - chart[TRANSLATION:POSE_SIZE]])

    def _quasi_random_x(self, count: int) -> Floats:
        """Return (count, 6) quasi-random values of the solver's variables, within the bounds.

        The bounds are first cut to a full turn, and to shifts that keep the structures in contact.
        """
        chart, (lower, upper) = self.box
        half_width = np.repeat([np.pi * chart[RADIUS], 0.5 * self._sum_of_radii], 3)
        middle = np.clip(0.0, lower, upper)
        low = np.maximum(lower, np.minimum(middle - half_width, upper - 2 * half_width))
        high = np.minimum(upper, low + 2 * half_width)
        fractions = (0.5 + np.arange(count)[:, None] * _QUASI_RANDOM_STEPS) % 1
        return low + fractions * (high - low)

    def _poses_at(self, x: Floats) -> Floats:
        """Clip (N, 6) solver variables to the bounds, and return (N, 18): pose, then variables."""
        rows = np.empty((len(x), POSE_SIZE + DIMENSION))
        rows[:, POSE_SIZE:] = np.clip(x, *self.box.limits)
        _write_poses(self.box.chart, rows)
        return rows


def _radius_of_gyration(points: Float32Array) -> float:
    return float(np.sqrt(np.square(points, dtype=np.float64).sum(axis=1).mean()))


def _axes_and_angles(rotations: Floats) -> tuple[Floats, Floats]:
    """Return the (N, 3) unit axes and the (N, 1) angles, from -π to π, of rotation matrices."""
    transposed = rotations.transpose(0, 2, 1)
    # The axis is the top eigenvector of the symmetric part, which also holds at 180°.
    axes = np.linalg.eigh(rotations + transposed)[1][:, :, 2]
    twice_sines = ((rotations - transposed)[:, (2, 0, 1), (1, 2, 0)] * axes).sum(axis=1)
    return axes, np.arctan2(twice_sines, np.trace(rotations, axis1=1, axis2=2) - 1.0)[:, None]


@brief_kernel
def _write_poses(chart: Floats, rows: Floats) -> None:
    """Write into each row's first 12 numbers the pose that its last six solver variables give."""
    for k in range(len(rows)):
        write_pose(chart, rows[k, POSE_SIZE:], rows[k])
