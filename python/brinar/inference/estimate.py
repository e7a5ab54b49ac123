"""What an estimator returns."""

from dataclasses import dataclass

from brinar._typing import Floats


@dataclass(frozen=True, slots=True)
class Estimate:
    method: str
    params: Floats
    cov: Floats  # NaN in the row and column of a parameter that is fixed, on a bound or unidentified
    llf: float
    converged: bool = True
    at_bound: tuple[str, ...] = ()
    fixed: tuple[str, ...] = ()
    unidentified: tuple[str, ...] = ()
    threshold_estimated: bool = False
    notes: tuple[str, ...] = ()  # doubts that follow from nothing above
    fitted_rows: int | None = None  # how many rows the estimates came from, if more have been appended
