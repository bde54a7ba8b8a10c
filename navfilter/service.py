"""The navfilter's shell: it runs the pipeline over the inputs, and writes and publishes what comes out."""

import tempfile
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import chain, takewhile
from pathlib import Path
from threading import Event

import msgspec

from navfilter.core.solution import widened
from navfilter.inputs.sources import Sources, Streams
from navfilter.journal import Journal
from navfilter.kalman.smoother_log import SmootherLog
from navfilter.navigator import Report
from navfilter.outputs.run_files import INPUTS_FILE, RunFiles, read_manifest
from navfilter.outputs.saved_site import SiteSaver, resumed
from navfilter.outputs.smoothing import smooth
from navfilter.pipeline import Input, Pipeline
from navfilter.settings import Settings
from orbcore.errors import InputError
from orbcore.files.records import read_records
from orbcore.files.text import well_formed
from orbcore.messages.navigation import Outcome, Solution
from orbcore.orbits.elements import Catalog, read_elements

Sink = Callable[[Report | Outcome], None]


@dataclass(frozen=True)
class Job:
    sources: Sources
    settings: Settings
    live: bool = False
    folder: Path | None = None
    overwrite: bool = False
    smooth: bool = False
    state: Path | None = None
    input_log: Path | None = None  # Of a live run, in place of the sources.

    def from_live_run(self, folder: Path, keep_settings: bool) -> "Job":
        """Run a live run's log again, with that run's elements and settings unless this job has its own."""
        if self.folder and self.folder.resolve() == folder.resolve():
            raise InputError(
                f"{folder} holds the inputs, which a new run would replace; choose another --out"
            )
        manifest = read_manifest(folder)
        elements = self.sources.elements or tuple(folder / Path(name).name for name in manifest.elements)
        settings = self.settings if keep_settings else manifest.settings
        return replace(
            self, sources=Sources(elements=elements), settings=settings, input_log=folder / INPUTS_FILE
        )


def _check_radio_names(job: Job) -> None:
    names = [radio.name for radio in job.sources.radios()]
    if names and (unknown := [each.name for each in job.settings.radios if each.name not in names]):
        known = ", ".join(name or "radio1" for name in names)
        raise InputError(f"--radio names {unknown[0]}, which is no source; the radios are {known}")


def run(
    job: Job,
    stop: Event,
    sinks: Iterable[Sink] = (),
    on_wake: Callable[[], None] = lambda: None,
    on_open: Callable[[], object] = lambda: None,
) -> Outcome:
    """Nothing is written until all that can be checked has been.

    `stop` is heeded once the files are read, when on_open is called. A live run calls on_wake as it listens.
    """
    settings = resumed(job.settings, job.state) if job.state else job.settings
    if job.smooth and (job.folder is None or settings.orbits == "held"):
        raise InputError("--smooth needs --out, and orbits that are not held; change those, or drop it")
    _check_radio_names(job)
    catalog = Catalog(chain.from_iterable(map(read_elements, job.sources.elements)))
    with ExitStack() as stack:
        journal = Journal()
        streams = Streams(job.sources, stack, stop, journal)
        on_open()
        arrivals = streams.as_they_arrive(on_wake) if job.live else None
        ordered = [] if job.live else streams.in_time_order()
        if job.input_log:
            arrivals = takewhile(lambda _: not stop.is_set(), read_records(job.input_log, Input))

        files = job.folder and stack.enter_context(RunFiles(job.folder, settings, job.overwrite))
        if files and arrivals and job.live:
            arrivals = files.logged(arrivals, job.sources.elements)
        sinks = [files.send, *sinks] if files else list(sinks)
        saver = job.state and SiteSaver(job.state)
        smoother_log = (
            SmootherLog(stack.enter_context(tempfile.TemporaryFile(dir=job.folder))) if job.smooth else None
        )

        pipeline = Pipeline(settings, catalog, smoother_log)
        for report in pipeline.run_live(arrivals) if arrivals else pipeline.run(*ordered):
            for sink in sinks:
                sink(report)
            if saver and isinstance(report, Solution):
                saver.save(report)

        if lost := sum(subscriber.lost for subscriber in streams.subscribers):
            journal.notice(f"{lost:,} messages were lost on the way to the navfilter")
        outcome = pipeline.outcome()
        journal.counts.update(outcome.counts)
        notices = tuple(map(well_formed, chain(*streams.table_notes, journal.notices, outcome.notices)))
        outcome = msgspec.structs.replace(outcome, notices=notices, counts=dict(journal.counts))
        if saver and outcome.solution:
            saver.save(outcome.solution, last=True)
        if files and smoother_log and not stop.is_set() and (stan := pipeline.navigator.filter):
            files.write_smoothed([widened(each, stan) for each in smooth(stan.estimator)])
        for sink in sinks:
            sink(outcome)
    return outcome
