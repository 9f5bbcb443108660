"""Tell a step that stayed on its branch from one that leapt to another.

On a smooth path the move lies between what the tangents at its two ends predict. So it does at a
kink. Just past a bifurcation it is up to twice the second one's. What is left over is a leap.
"""

from dataclasses import dataclass

import numpy as np

from fenics_micromorph.solvers.problem import Problem

# How far past the first tangent's move a step may go, in differences between the two tangents'.
_FARTHEST = 2.2


def unexplained(missed: np.ndarray, turned: np.ndarray, late: np.ndarray) -> np.ndarray:
    """The size of a leap, from the three sides of a triangle.

    Args:
        missed: How far the move is from the first tangent's.
        turned: How far the second tangent's is from that.
        late: How far the move is from the second tangent's.
    """
    along = (missed**2 + turned**2 - late**2) / 2
    share = np.clip(along / (turned**2 + 1e-300), 0, _FARTHEST)
    return np.sqrt(np.maximum(missed**2 - 2 * share * along + (share * turned) ** 2, 0))


@dataclass(frozen=True)
class Stride:
    """A step, in root mean squares of the change of F.

    Attributes:
        leap: The part of it that no tangent explains.
        slowed: How much shorter the second tangent's move is than the first one's.
        bent: How far apart they end.
        turn: The angle between those, in radians.
        speed: The second one's, over the change of the conditions.
    """

    leap: float
    slowed: float
    bent: float
    turn: float
    speed: float


def stride_of(
    problem: Problem,
    moved: np.ndarray,
    rates: tuple[np.ndarray, np.ndarray],
    start: float,
    load: float,
) -> Stride:
    """Judge the step to the trial state, given the change of x, and dx/dload at both ends."""
    early, late = ((load - start) * rate for rate in rates)
    before, after = (problem.spread(move, start, load) for move in (early, late))
    sides = [problem.spread(gap, load, load) for gap in (moved - early, late - early, moved - late)]
    inner_before, inner_after, inner_leap = problem.inner_stride()
    cosine = (before**2 + after**2 - sides[1] ** 2) / (2 * before * after) if before * after else 1
    first, second = np.hypot(before, inner_before), np.hypot(after, inner_after)
    size = problem.load_change(start, load)
    return Stride(
        float(np.hypot(unexplained(*np.array(sides)), inner_leap)),
        float(first - second),
        float(max(sides[1], abs(inner_after - inner_before))),
        float(np.arccos(np.clip(cosine, -1, 1))),
        float(second / size) if size else 0.0,
    )
