"""What `integrate`, `iterate` or `compare` has found for one field."""

from typing import NamedTuple

from discretize.compare import Comparison
from flows.trajectory import DONE, Trajectory


class Outcome(NamedTuple):
    """One field's result. The first run is the one whose gain counts."""

    runs: list[Trajectory]
    comparison: Comparison | None = None

    @property
    def done(self) -> bool:
        return all(run.status in DONE for run in self.runs)


def main_run(outcomes: list[Outcome]) -> Trajectory:
    return next((outcome for outcome in outcomes if outcome.done), outcomes[0]).runs[0]
