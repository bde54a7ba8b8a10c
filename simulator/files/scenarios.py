"""Reads scenario files, and finds the examples that come with the package."""

from pathlib import Path

from msgspec.structs import replace

from orbcore.files.toml import convert, read_toml
from simulator.scenario import ElementFile, Scenario, Site

EXAMPLES = {path.stem: path for path in sorted((Path(__file__).parents[1] / "examples").glob("*.toml"))}


def read_scenario(path: Path) -> Scenario:
    """Paths in the file are relative to its folder."""
    scenario: Scenario = convert(path, read_toml(path), Scenario)

    def located(name: str) -> str:
        return str(path.parent / Path(name).expanduser())

    def with_track(site: Site) -> Site:
        return site if site.track is None else replace(site, track=located(site.track))

    return replace(
        scenario,
        rover=with_track(scenario.rover),
        bases=tuple(map(with_track, scenario.bases)),
        constellations=tuple(
            replace(each, path=located(each.path)) if isinstance(each, ElementFile) else each
            for each in scenario.constellations
        ),
    )
