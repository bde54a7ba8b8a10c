"""The report: what it says first, and the order of the rest."""

from importlib.metadata import version
from pathlib import Path

from orbcore.errors import InputError
from orbcore.files.whole import replacing
from orbcore.messages.receiver import is_burst
from orbnav.display import learnt, words
from orbnav.display.pages import figures
from orbnav.display.pages.document import document
from orbnav.display.pages.model import Cell, Page, Plot, Table, Tile, sections
from orbnav.display.summary import fix_tiles
from orbnav.outcome import describe_place
from orbnav.report import panels
from orbnav.report.run import Run

REPORT_FILE = "report.html"
_COUNTS = "observables", "packets", "ephemerides", "undecoded", "gaps"
_SIGNATURE = b"<title>orbnav</title>"


def write_report(run: Run, path: Path, overwrite: bool = False) -> None:
    """An earlier report is replaced unasked, since it can be made again."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; give --out the name of a file, such as {path / REPORT_FILE}")
    if path.exists() and not overwrite:
        with path.open("rb") as earlier:
            if _SIGNATURE not in earlier.read(2048):
                raise InputError(f"{path} is not an orbnav report; choose another --out, or add --overwrite")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft:
            draft.write_text(document(report_page(run)), encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another --out") from None


def report_page(run: Run) -> Page:
    history = run.history
    truth = run.errors.true_geodetic.columns()[1:] if run.errors and run.errors.true_geodetic else None
    smoothed = run.smoothed_geodetic.columns()[1:] if run.smoothed_geodetic else None
    track = figures.track_plot(history, truth, smoothed)
    outcome = run.manifest.outcome if run.manifest and not run.windowed else None
    levels = (outcome and outcome.levels) or run.diagnostics.levels
    estimates = (outcome and outcome.estimates) or run.diagnostics.estimates
    limits = [f"{words.capitalised(each).rstrip('.')}." for each in (outcome.limits if outcome else ())]
    tallies = [
        table(run, radio) for radio in run.radios for table in (panels.carrier_table, panels.burst_table)
    ]
    body: dict[str, list[Plot | Table]] = {
        "": [
            Table("What limits this fix", [], [[each] for each in limits]),
            track,
            figures.sky_plot(history),
            figures.sigma_plot(history),
            _candidate_table(run),
        ],
        "Against the truth": [*panels.error_plots(run), panels.score_table(run)],
        "What the filter learnt": [
            learnt.level_table(levels),
            figures.level_plot(history),
            learnt.estimate_table(estimates),
        ],
        "Signals": [*figures.signal_plots(history), *tallies],
        "Residuals": [*panels.residual_plots(run), panels.residual_table(run)],
        "Satellite orbit corrections": [*panels.correction_plots(run), panels.orbit_table(run)],
        "The run": [_input_table(run)],
    }
    return Page(
        title=words.printable(run.folder.resolve().name),
        subtitle=_span(run),
        tiles=_tiles(run),
        notices=_notices(run),
        sections=sections(body),
        footer=(
            f"Made by orbnav {version('orbnav')}. Drag across a plot to zoom in on a time, and click a name"
            " to hide it. Long series are thinned to their local extremes; the tables count every record."
        ),
    )


def _span(run: Run) -> str:
    if run.first_s > run.last_s:
        return ""
    length = words.duration(run.last_s - run.first_s)
    if run.stream and not run.stream.start_time_known and not run.history.clock.ahead_s:
        return f"{length}, from an unknown time"
    return f"{length} from {words.moment(round(run.first_s))}"


def _tiles(run: Run) -> list[Tile]:
    heard = {satellite for satellite, _ in run.carriers if satellite} | set(run.orbits)
    bursts = [tally.count for (_, frequency_hz), tally in run.carriers.items() if is_burst(frequency_hz)]
    carriers = len(run.carriers) - len(bursts)
    detail = [words.plural(carriers, "carrier")] * bool(run.stream and (carriers or not bursts))
    detail += [words.plural(sum(bursts), "burst")] * bool(bursts)
    detail += [words.plural(len(run.bases), "base")] * bool(run.bases)
    satellites = Tile("Satellites", f"{len(heard):,}", ", ".join(detail))
    if not (fix := run.history.solution):
        return [_no_fix_tile(run), satellites]
    tiles = fix_tiles(fix, "Last fix")
    if run.errors:
        tiles.append(Tile("Last error", words.distance(run.errors.overall.last_m), "horizontal"))
    if run.errors and (trusted := run.errors.trusted).count:
        unaided = run.errors.without_gnss
        score, label = (
            (unaided, "RMSE without GNSS") if 0 < unaided.count < trusted.count else (trusted, "RMSE")
        )
        scope = f"horizontal; {words.distance(score.rmse_3d_m)} in 3D" + "; trusted only" * bool(
            run.untrusted
        )
        tiles.append(Tile(label, words.distance(score.horizontal_rmse_m), scope))
    if run.stream and run.first_fix_s and not (run.windowed or run.rotated):
        tiles.append(Tile("First fix", words.duration(run.first_fix_s - run.first_s), "after the start"))
    return [*tiles, satellites]


def _no_fix_tile(run: Run) -> Tile:
    if not run.manifest:
        return Tile("Fix", "Receiver only", "Run `orbnav navfilter` on this folder for a position.", "muted")
    outcome = run.manifest.outcome
    if outcome and outcome.reason:
        return Tile("Fix", "No fix", outcome.reason[0].upper() + outcome.reason[1:] + ".", "warn")
    return Tile("Fix", "No fix", "There is none in this part of the run.", "warn")


def _notices(run: Run) -> list[str]:
    outcome = run.manifest.outcome if run.manifest else None
    notices = []
    if run.manifest and not outcome:
        notices.append("the run has not ended, or was cut off; this is what it has logged")
    if run.untrusted:
        notices.append(f"{run.untrusted:,} of {run.modes.total():,} solutions were marked as untrusted")
    notices += [f"from {words.moment(time_s)}: {flag}" for flag, time_s in run.flags.items()]
    notices += [notice for notice in (outcome.notices if outcome else ()) if notice not in run.flags]
    notices += run.errors.truth.notes if run.errors else ()
    for name, log in run.radios.items():
        prefix = f"{words.radio(name)}: " * (len(run.radios) > 1)
        notices += [prefix + notice for notice in (log.summary.notices if log.summary else ())]
    return notices


def _candidate_table(run: Run) -> Table:
    outcome = run.manifest.outcome if run.manifest else None
    rows: list[list[str | Cell]] = [
        [
            describe_place(each.lat_deg, each.lon_deg),
            words.distance(each.horizontal_sigma_m),
            Cell(f"{each.probability:.1%}", level=each.probability),
        ]
        for each in (outcome.candidates if outcome else ())
    ]
    return Table("Places that fit", ["Place", "Sigma", "Probability"], rows)


def _input_table(run: Run) -> Table:
    facts: dict[str, str] = {}
    for radio, log in run.radios.items():
        own = {"Source": words.printable(log.stream.source), "Radio": words.tuning(log.stream)}
        if log.summary and not run.windowed:
            counts = log.summary.counts
            own["Receiver"] = ", ".join(f"{name} {counts[name]:,}" for name in _COUNTS if name in counts)
        facts |= {words.of_radio(name, radio, len(run.radios) > 1): text for name, text in own.items()}
    if run.manifest:
        settings = run.manifest.settings
        facts["Motion"] = settings.motion + f", as a {settings.platform}" * bool(settings.platform)
        facts["Measurements"] = ", ".join(sorted(settings.measurements))
        facts["Orbits"] = settings.orbits + ", with broadcast positions" * settings.broadcast
        if settings.height_m is not None:
            facts["Given height"] = f"{settings.height_m:g} \u00b1 {settings.height_sigma_m:g} m"
    if run.bases:
        facts["Bases"] = ", ".join(sorted(run.bases))
    if fix := run.last_fix:
        facts["Solutions"] = ", ".join(f"{count:,} {words.mode(mode)}" for mode, count in run.modes.items())
        for radio in [each.radio for each in fix.radios] or [""]:
            facts[words.of_radio("Receiver clock", radio, bool(fix.radios))] = learnt.describe_clock(
                fix, radio
            )
    if run.truth:
        facts["Truth"] = words.printable(run.truth.name)
    return Table("Inputs and settings", [], [[Cell(name, "muted"), text] for name, text in facts.items()], 2)
