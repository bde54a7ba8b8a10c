"""Reads scenario files, and finds the examples that come with the package."""

from pathlib import Path
from typing import Any

from msgspec.structs import asdict, replace

from orbcore.errors import InputError
from orbcore.files.toml import convert, read_toml
from simulator.scenario import PRESETS, ElementFile, Iridium, Scenario, Site

EXAMPLES = {path.stem: path for path in sorted((Path(__file__).parents[1] / "examples").glob("*.toml"))}


def read_scenario(path: Path) -> Scenario:
    """Paths in the file are relative to its folder."""
    scenario: Scenario = convert(path, _with_preset(path, read_toml(path)), Scenario)

    def located(name: str) -> str:
        return str(path.parent / Path(name).expanduser())

    def with_track(site: Site) -> Site:
        return site if site.track is None else replace(site, track=located(site.track))

    return replace(
        scenario,
        rover=with_track(scenario.rover),
        bases=tuple(map(with_track, scenario.bases)),
        constellations=tuple(
            replace(each, path=located(each.path))
            if isinstance(each, ElementFile | Iridium) and each.path
            else each
            for each in scenario.constellations
        ),
    )


def _with_preset(path: Path, document: dict[str, Any]) -> dict[str, Any]:
    """`outdoors` is a preset's name, or a table whose `preset` gives the sizes that it leaves out."""
    given = document.get("outdoors", {})
    sizes = dict(given) if isinstance(given, dict) else {"preset": given}
    preset = sizes.pop("preset", "calm")
    if not isinstance(preset, str) or preset not in PRESETS:
        raise InputError(f"{path}: outdoors has no preset {preset!r}; use {', '.join(PRESETS)}")
    return document | {"outdoors": asdict(PRESETS[preset]) | sizes}
