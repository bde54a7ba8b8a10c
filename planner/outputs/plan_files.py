"""A design's distributions, each as a CSV table and an SVG picture."""

import csv
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from orbcore.arrays import Floats
from orbcore.files.run_folder import prepare_run_folder
from planner.design import Design
from planner.outputs import svg
from planner.sky import Sky, expected_visible

FILE_NAMES = [
    f"{stem}.{suffix}"
    for stem in ("density", "visible", "dop", "residual", "windows")
    for suffix in ("csv", "svg")
]


def write_plan(folder: Path, design: Design, lon_deg: float, baseline_m: float, overwrite: bool) -> list[str]:
    """Gives the names of the files. A distribution that has no samples gets none."""
    prepare_run_folder(folder, FILE_NAMES, overwrite)
    _write_density(folder / "density", design.sky)
    _write_visible(folder / "visible", design.sky, lon_deg)
    if len(design.pdop):
        _write_dilution(folder / "dop", design)
    if len(design.residual_per_baseline):
        _write_residual(folder / "residual", design, baseline_m)
    if design.batches:
        _write_windows(folder / "windows", design, baseline_m)
    return [name for name in FILE_NAMES if (folder / name).exists()]


def _write_density(stem: Path, sky: Sky) -> None:
    azimuths_deg, elevations_deg = np.linspace(0, 360, 73), np.linspace(sky.mask_deg, 90, 35)
    density = sky.cell_density_per_deg2(azimuths_deg, elevations_deg)
    azimuth_deg, elevation_deg = np.meshgrid(_middles(azimuths_deg), _middles(elevations_deg), indexing="ij")
    columns = {"azimuth_deg": azimuth_deg, "elevation_deg": elevation_deg, "density_per_deg2": density}
    title = "Density of a visible satellite, per degree of azimuth and degree of elevation"
    _write(
        stem,
        {name: each.ravel() for name, each in columns.items()},
        svg.sky_plot(title, azimuths_deg, elevations_deg, density),
    )


def _write_visible(stem: Path, sky: Sky, lon_deg: float) -> None:
    edges_deg = np.linspace(-90, 90, 181)
    visible = np.array([expected_visible(sky.shells, lat, sky.mask_deg) for lat in _middles(edges_deg)])
    title = f"Satellites expected above {sky.mask_deg:g}°"
    picture = svg.world_map(title, edges_deg, visible, (sky.lat_deg, lon_deg))
    _write(stem, {"lat_deg": _middles(edges_deg), "expected_visible": visible}, picture)


def _write_dilution(stem: Path, design: Design) -> None:
    shares = np.arange(1, 100) / 100
    pdop, hdop = np.quantile(design.pdop, shares), np.quantile(design.hdop, shares)
    shown = pdop <= 5 * np.median(pdop)  # Sparse skies have a tail that would flatten the rest.
    lines = {"PDOP": (pdop[shown], shares[shown]), "HDOP": (hdop[shown], shares[shown])}
    picture = svg.line_chart(
        "Dilution of precision of double differences", "DOP", "Share of skies below", lines
    )
    _write(stem, {"share_below": shares, "pdop": pdop, "hdop": hdop}, picture)


def _write_residual(stem: Path, design: Design, baseline_m: float) -> None:
    baselines_m = np.linspace(0, 10 * baseline_m, 21)
    median_m, high_m = np.outer(np.quantile(design.residual_per_baseline, [0.5, 0.95]), baselines_m)
    title = (
        f"Residual between rover and base from {design.requirement.orbit_sigma_m:g} m of error along track"
    )
    lines = {"95%": (baselines_m, high_m), "Median": (baselines_m, median_m)}
    picture = svg.line_chart(title, "Baseline (m)", "Residual (m)", lines)
    _write(stem, {"baseline_m": baselines_m, "median_m": median_m, "percentile_95_m": high_m}, picture)


def _write_windows(stem: Path, design: Design, baseline_m: float) -> None:
    batches = design.batches.values()
    columns = {
        "window_s": np.array(list(design.batches), float),
        "share_of_time": np.array([design.batch_share * each.usable_share for each in batches]),
        "error_m": np.array([each.error_m(baseline_m) for each in batches]),
        "longest_baseline_m": np.array([each.longest_baseline_m or 0.0 for each in batches]),
    }
    title = f"Longest baseline for a batch solution within {design.requirement.accuracy_m:g} m"
    lines = {"Baseline": (columns["window_s"], columns["longest_baseline_m"])}
    _write(stem, columns, svg.line_chart(title, "Window (s)", "Baseline (m)", lines))


def _middles(edges: Floats) -> Floats:
    return (edges[1:] + edges[:-1]) / 2


def _write(stem: Path, columns: Mapping[str, Iterable[float]], picture: str) -> None:
    with stem.with_suffix(".csv").open("w", newline="") as file:
        rows = ([f"{value:.6g}" for value in row] for row in zip(*columns.values(), strict=True))
        csv.writer(file, lineterminator="\n").writerows([columns, *rows])
    stem.with_suffix(".svg").write_text(picture, encoding="utf-8")
