"""The Gauss–Newton step within a box and a capped simplex, by principal pivoting.

The tableau starts as the metric, bordered by the capped sum and by the gradient. Sweeping an
unknown frees it, and its entry in the last row becomes its step. Sweeping it again holds it, and
that entry becomes the force on its bound. The capped sum is held in the same way.
"""

from fastrange.kernels.jit import lane_step
from fastrange.kernels.simd.lanes import Lanes, Mask, any_lane, greater, lesser, splat, where
from fastrange.kernels.simd.rows import Numbers, Rows, skip
from fastrange.kernels.solver.model import Scratch, declared_at

_ROUNDS = 20
_SLACK = 1e-6


@lane_step
def solve_unbounded(declared: Numbers, small: Scratch, unknowns: int, places: int) -> None:
    """Free every unknown, which leaves minus the metric's inverse in the tableau."""
    capped_sum, gradient = (
        skip(small.tableau, unknowns * places),
        skip(small.tableau, (unknowns + 1) * places),
    )
    for row in range(unknowns):
        capped_sum[row] = splat(-declared_at(declared, row).capped)
        small.gradient[row] = gradient[row]
    for row in range(unknowns):
        diagonal = row * (places + 1)
        small.tableau[diagonal] = greater(small.tableau[diagonal], 1e-12)
        _sweep(small, unknowns + 2, places, row, small.tableau[diagonal] > 0.0)


@lane_step
def impose_bounds(small: Scratch, unknowns: int, places: int) -> Lanes:
    """After `solve_unbounded`, the best `step` from `lower` to `upper`, which include the sum's.

    The result is the Newton decrement: the fall of χ² that the step is expected to bring.
    """
    last = skip(small.tableau, (unknowns + 1) * places)
    for row in range(unknowns + 1):
        small.held[row] = small.step[row] = splat(0.0)
    for _ in range(_ROUNDS):
        changed = False
        for row in range(unknowns + 1):
            value, pivot, held = last[row], small.tableau[row * (places + 1)], small.held[row]
            below, above = value < small.lower[row] - _SLACK, value > small.upper[row] + _SLACK
            hold = (held == 0.0) & (below | above) & (pivot < 0.0)
            release = (held * value < -_SLACK * pivot) & (pivot > 0.0)
            if any_lane(hold | release):
                bound = where(below, small.lower[row], small.upper[row])
                last[row] = where(hold, value - bound, value)
                _sweep(small, unknowns + 2, places, row, hold | release)
                last[row] += where(release, small.step[row], 0.0)
                small.step[row] = where(hold, bound, small.step[row])
                held = where(release, 0.0, held)
                small.held[row] = where(hold, where(below, -1.0, 1.0), held)
                changed = True
        if not changed:
            break

    decrement = splat(0.0)
    for row in range(unknowns + 1):
        free = small.held[row] == 0.0
        small.step[row] = where(free, last[row], small.step[row])
        decrement += where(free, 0.0, last[row] * small.step[row])
        if row < unknowns:
            decrement += small.gradient[row] * small.step[row]
    return decrement


@lane_step
def _sweep(small: Scratch, size: int, places: int, pivot: int, chosen: Mask) -> None:
    """The sweep operator on the lower triangle. Lanes that are not chosen keep every bit."""
    tableau, crossing = small.tableau, small.spare
    for row in range(size):
        crossing[row] = tableau[pivot * places + row if row < pivot else row * places + pivot]
    inverse = where(chosen, 1.0 / crossing[pivot], 0.0)
    crossing[size] = splat(0.0)
    for row in range(0, size, 2):  # in blocks of four, some of which spill over the triangle
        one, two = crossing[row] * inverse, crossing[row + 1] * inverse
        upper, lower = skip(tableau, row * places), skip(tableau, (row + 1) * places)
        for column in range(0, row + 1, 2):
            left, right = crossing[column], crossing[column + 1]
            upper[column] -= one * left
            upper[column + 1] -= one * right
            lower[column] -= two * left
            lower[column + 1] -= two * right
    scale = where(chosen, abs(inverse), 1.0)
    for row in range(size):
        tableau[pivot * places + row if row < pivot else row * places + pivot] = (
            crossing[row] * scale
        )
    tableau[pivot * (places + 1)] = where(chosen, -inverse, crossing[pivot])


@lane_step
def make_feasible(declared: Numbers, state: Rows, unknowns: int) -> None:
    """Clip to the box, and shrink the capped unknowns if their sum exceeds 1."""
    total = splat(0.0)
    for row in range(unknowns):
        unknown = declared_at(declared, row)
        state[row] = lesser(greater(state[row], unknown.lower), unknown.upper)
        total += unknown.capped * state[row]
    shrink = 1.0 / greater(total, 1.0)
    for row in range(unknowns):
        if declared_at(declared, row).capped:
            state[row] *= shrink
