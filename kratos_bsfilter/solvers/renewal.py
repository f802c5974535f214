"""When to rebuild a multigrid. That costs several solves, so an old one is kept while it works."""

from collections.abc import Callable

from .._arrays import Floats

# Given the most iterations worth trying, if any: the solution or None, and the iterations taken.
Iterate = Callable[[int | None], tuple[Floats | None, int]]
_SLOWING = 1.15


class Renewal:
    def __init__(self) -> None:
        self.is_fresh = False  # whether the multigrid stems from the present matrix
        self.iterations = 0  # of the last solve
        self._fresh_iterations = 0

    def solve(self, build: Callable[[], None], iterate: Iterate) -> Floats | None:
        usual = self._fresh_iterations
        if usual and not self.is_fresh and self.iterations <= _SLOWING * usual + 2:
            solution, self.iterations = iterate(3 * usual + 10)
            if solution is not None:
                return solution
        if not self.is_fresh:
            self._fresh_iterations = 0
            build()
            self.is_fresh = True
        solution, self.iterations = iterate(None)
        self._fresh_iterations = max(self._fresh_iterations, self.iterations)
        return solution
