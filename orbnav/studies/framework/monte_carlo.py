"""Seeded Monte Carlo whose result does not depend on where, or in what order, its runs are made."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from concurrent.futures import Executor, as_completed
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

Case = TypeVar("Case", bound=Hashable)
Result = TypeVar("Result")

_MAX_TASKS_PER_CASE = 200  # Thousands of quick runs would cost more to send than to make.


@dataclass(frozen=True)
class MonteCarlo:
    runs: int
    seed: int = 1
    executor: Executor | None = None
    """None makes every run in this process."""
    on_progress: Callable[[int, int], None] = lambda done, total: None

    def seeds(self) -> list[int]:
        """One for each run. More runs add seeds, and leave the first ones as they were."""
        return np.random.SeedSequence(self.seed).generate_state(self.runs).tolist()

    def run(self, trial: Callable[[Case, int], Result], cases: Iterable[Case]) -> dict[Case, list[Result]]:
        """`trial(case, seed)` for every case and run, in the order of the runs.

        Every case gets the same seeds, so cases differ by what was changed and not by luck. Workers import
        `trial`, so it must be a module's own function, and draw only from its seed.
        """
        seeds, cases = self.seeds(), list(cases)
        if self.executor is None:
            return {case: _run_batch(trial, case, seeds) for case in cases}
        size = -(-len(seeds) // _MAX_TASKS_PER_CASE)
        batches = [seeds[first : first + size] for first in range(0, len(seeds), size)]
        tasks = {
            case: [self.executor.submit(_run_batch, trial, case, batch) for batch in batches]
            for case in cases
        }
        everything = [task for case in tasks for task in tasks[case]]
        for done, task in enumerate(as_completed(everything), 1):
            task.result()  # A failure ends the study now, and not after the other runs.
            self.on_progress(done, len(everything))
        return {case: [result for task in tasks[case] for result in task.result()] for case in tasks}


def _run_batch(trial: Callable[[Case, int], Result], case: Case, seeds: Sequence[int]) -> list[Result]:
    return [trial(case, seed) for seed in seeds]
