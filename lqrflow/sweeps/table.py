"""The result of a sweep."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flows.validation.errors import InputError
from lqrflow.csv_file import write_csv

TEXT_COLUMNS = ("plant", "field", "status", "solver", "message")
COLUMNS = (
    *("plant", "seed", "field", "gamma", "sigma", "status", "solver", "steps", "t", "cost", "gap"),
    *("relative_error", "fitted_rate", "asymptotic_rate", "guaranteed_rate", "message"),
)


@dataclass(frozen=True, repr=False)
class SweepTable:
    """The result of `sweep`. `table["cost"]` is a column, and `pandas.DataFrame(table.rows)` a data frame.

    Attributes:
        rows: one dict per case.
        resumed: how many of them came from an earlier run.

    Example:
        >>> lf.sweep(lf.examples.scalar(), "gradient", sigma=[0.5, 2])["sigma"]
        array([0.5, 2. ])
    """

    rows: list[dict[str, Any]]
    resumed: int = 0

    def __getitem__(self, column: str) -> NDArray[Any]:
        """A column as an array, with NaN or "" where a case has no value."""
        if column not in COLUMNS:
            raise InputError(f"There is no column {column!r}. Choose among {', '.join(COLUMNS)}.", "column")
        values = [row[column] for row in self.rows]
        return np.array([value or "" for value in values]) if column in TEXT_COLUMNS else np.array(values, float)

    def __iter__(self) -> Any:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        counts = zip(*np.unique(self["status"], return_counts=True), strict=True)
        return f"SweepTable({len(self)} cases: {', '.join(f'{count} {status}' for status, count in counts)})"

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the table, with a line for each case."""
        write_csv(path, [COLUMNS, *([row[column] for column in COLUMNS] for row in self.rows)])
