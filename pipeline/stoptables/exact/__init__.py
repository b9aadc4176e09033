"""The plain solver, in fractions. It shares no arithmetic with the fast one."""

from stoptables.exact.solver import Exact, solve_closely, solve_exactly
from stoptables.exact.workload import effort, fits_exactly, is_rational

__all__ = ["Exact", "effort", "fits_exactly", "is_rational", "solve_closely", "solve_exactly"]
