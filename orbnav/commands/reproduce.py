"""`orbnav reproduce`: the papers' studies, with their figures beside ours."""

import sys
from typing import Annotated

import typer

from orbcore.errors import InputError


def reproduce(
    studies: Annotated[
        list[str] | None, typer.Argument(metavar="[STUDY]...", help="Which to run.", show_default="all")
    ] = None,
    runs: Annotated[
        int | None, typer.Option(min=1, help="Monte Carlo runs of each case.", show_default="the study's")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same figures.")] = 1,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Local processes.", show_default="one for each core")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster, such as tcp://HOST:8786.")
    ] = None,
    list_only: Annotated[bool, typer.Option("--list", help="Only name the studies.")] = False,
) -> None:
    """Run the papers' studies as seeded Monte Carlo, and print their figures beside ours."""
    from rich.console import Console
    from rich.progress import Progress

    from orbnav.studies.framework.comparison import format_comparison
    from orbnav.studies.framework.monte_carlo import MonteCarlo
    from orbnav.studies.framework.study import load_study, study_names
    from orbnav.studies.framework.workers import cluster_workers, local_workers

    if scheduler and workers:
        raise InputError("--workers counts local processes, and --scheduler uses the cluster's; give one")
    chosen = {name: load_study(name) for name in studies or study_names()}
    if list_only:
        width = max(map(len, chosen))
        for name, study in chosen.items():
            print(f"{name:<{width}}  {study.title} ({study.default_runs} runs)")
        return

    bar = Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty())
    task = bar.add_task("")

    def show_progress(done: int, total: int) -> None:
        bar.update(task, completed=done, total=total)

    with cluster_workers(scheduler) if scheduler else local_workers(workers) as executor:
        for index, (name, study) in enumerate(chosen.items()):
            monte_carlo = MonteCarlo(runs or study.default_runs, seed, executor, show_progress)
            bar.reset(task, description=name)
            with bar:
                tables = study.run(monte_carlo)
            print(
                "\n" * (index > 0) + format_comparison(name, study, tables, monte_carlo.runs, seed),
                flush=True,
            )
