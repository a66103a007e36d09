"""Alignment under limits on the motion from the input pose."""

import numpy as np

from lovoalign_dfo.alignment.funnel import plan_for, refine_starts
from lovoalign_dfo.alignment.problem import Problem, Solution
from lovoalign_dfo.common.arrays import Float32Array, Floats
from lovoalign_dfo.engine.descent import DIMENSION
from lovoalign_dfo.engine.geometry.pose import POSE_SIZE, RADIUS, TRANSLATION, as_pose, write_pose
from lovoalign_dfo.engine.jit.decorators import brief_kernel
from lovoalign_dfo.engine.multistart import Box
from lovoalign_dfo.engine.screening import screen_poses, starting_poses
from lovoalign_dfo.structure.transform import Transform

_FULL_TURN = 2 * np.pi  # radians
# Roberts's quasi-random sequence for six dimensions steps by powers of the root of x⁷ = x + 1.
_QUASI_RANDOM_STEPS = 1.1127756842787055 ** -np.arange(1.0, DIMENSION + 1)


def solve_in_box(problem: Problem, limits: Floats) -> Solution:
    """The best allowed pose found, and its sequential pairs."""
    allowed, plan = MotionLimits(problem, limits), plan_for(problem)
    points = problem.mobile_points, problem.target_points
    # Clipping spoils the ranking of the free poses, so many of them go on to a second screen.
    free = starting_poses(*points, problem.d0, plan._replace(short_runs=plan.rescreened))
    screened = screen_poses(*points, allowed.candidates(free, plan.starts), problem.d0, plan)
    # That screen is out of phase, and can lose the best free pose of a short chain.
    poses = np.vstack([allowed.nearest(free[:1]), allowed.input_pose(), screened])
    return refine_starts(problem, poses, allowed.box, plan)


class MotionLimits:
    """A problem's limits as the solver's box, and poses inside it, each followed by its x."""

    def __init__(self, problem: Problem, limits: Floats) -> None:
        mobile_radius = _radius_of_gyration(problem.mobile_points)
        self._sum_of_radii = mobile_radius + _radius_of_gyration(problem.target_points)
        chart_radius = max(np.sqrt(2 / 3) * mobile_radius, 1.0)  # as in `descent._centre_chart`
        offset = problem.centres[0] - problem.centres[1]
        # x counts from the allowed shift nearest to the target, so that it is small in float32.
        origin = np.clip(-offset, limits[0, 3:], limits[1, 3:])
        self._input_x = np.concatenate([np.zeros(3), -origin])
        base_pose = as_pose(Transform(np.eye(3), offset + origin))
        chart = np.concatenate([base_pose, np.zeros(3), [chart_radius]])
        angles = np.clip(np.radians(limits[:, :3]), -_FULL_TURN, _FULL_TURN)
        self.box = Box(chart, np.hstack([angles * chart_radius, limits[:, 3:] - origin]))

    def input_pose(self) -> Floats:
        """One row: the allowed pose nearest to the input's."""
        return self._poses_at(self._input_x[None])

    def nearest(self, free_poses: Floats) -> Floats:
        """The allowed pose nearest to each of `free_poses`."""
        return self._poses_at(self._x_of(free_poses))

    def candidates(self, free_poses: Floats, spread_count: int) -> Floats:
        """The allowed poses nearest to `free_poses`, and `spread_count` more all over the box."""
        if np.array_equal(*self.box.limits):
            return self.input_pose()
        return np.vstack([self.nearest(free_poses), self._poses_at(self._spread_x(spread_count))])

    def _x_of(self, poses: Floats) -> Floats:
        chart, (lower, upper) = self.box
        axes, angles = _axes_and_angles(poses[:, :TRANSLATION].reshape(-1, 3, 3))
        # A rotation can go either way round its axis: take the way that lies nearer to the box.
        ways = np.stack([axes * angles, axes * (angles - _FULL_TURN)]) * chart[RADIUS]
        outside = np.linalg.norm(np.clip(ways, lower[:3], upper[:3]) - ways, axis=2)
        rotations = ways[outside.argmin(axis=0), np.arange(len(poses))]
        return np.hstack([rotations, poses[:, TRANSLATION:] - chart[TRANSLATION:POSE_SIZE]])

    def _spread_x(self, count: int) -> Floats:
        """Even over the box, cut to a full turn and to shifts that keep the two in contact."""
        chart, (lower, upper) = self.box
        half_width = np.repeat([np.pi * chart[RADIUS], 0.5 * self._sum_of_radii], 3)
        middle = np.clip(0.0, lower, upper)
        low = np.maximum(lower, np.minimum(middle - half_width, upper - 2 * half_width))
        high = np.minimum(upper, low + 2 * half_width)
        fractions = (0.5 + np.arange(count)[:, None] * _QUASI_RANDOM_STEPS) % 1
        return low + fractions * (high - low)

    def _poses_at(self, x: Floats) -> Floats:
        rows = np.empty((len(x), POSE_SIZE + DIMENSION))
        rows[:, POSE_SIZE:] = np.clip(x, *self.box.limits)
        _write_poses(self.box.chart, rows)
        return rows


def _radius_of_gyration(points: Float32Array) -> float:
    return float(np.sqrt(np.square(points, dtype=np.float64).sum(axis=1).mean()))


def _axes_and_angles(rotations: Floats) -> tuple[Floats, Floats]:
    """(N, 3) unit axes and (N, 1) angles from -π to π."""
    transposed = rotations.transpose(0, 2, 1)
    # The axis is the top eigenvector of the symmetric part, which also holds at 180°.
    axes = np.linalg.eigh(rotations + transposed)[1][:, :, 2]
    twice_sines = ((rotations - transposed)[:, (2, 0, 1), (1, 2, 0)] * axes).sum(axis=1)
    return axes, np.arctan2(twice_sines, np.trace(rotations, axis1=1, axis2=2) - 1.0)[:, None]


@brief_kernel
def _write_poses(chart: Floats, rows: Floats) -> None:
    for k in range(len(rows)):
        write_pose(chart, rows[k, POSE_SIZE:], rows[k])
