"""Numbers on the command line, checked so that a mistake is named with its flag."""

from collections.abc import Iterable, Sequence

from orbcore.errors import InputError

NEAR_SIGMA_M = 200e3  # What --near claims.


def within(name: str, value: float, low: float, high: float) -> float:
    """Unlike typer's own ranges, it refuses NaN."""
    if not low <= value <= high:
        raise InputError(f"{name} is {value:g}; give {low:g} to {high:g}")
    return value


def parse_numbers(flag: str, text: str, form: str, separator: str = ",") -> list[float]:
    """The form is such as LAT,LON[,HEIGHT], where what stands in brackets may be left out."""
    try:
        numbers = [float(part) for part in text.split(separator)]
    except ValueError:
        numbers = []
    if not form.partition("[")[0].count(separator) < len(numbers) <= form.count(separator) + 1:
        raise InputError(f"{flag} is {text!r}; give {form} as plain numbers")
    return numbers


def parse_site(text: str, flag: str = "--site", form: str = "LAT,LON[,HEIGHT]") -> tuple[float, float, float]:
    lat_deg, lon_deg, height_m, *_ = *parse_numbers(flag, text, form), 0.0
    return (
        within(f"the latitude of {flag}", lat_deg, -90, 90),
        within(f"the longitude of {flag}", lon_deg, -180, 360),
        within(f"the height of {flag}", height_m, -1000, 100_000),
    )


def parse_base_positions(given: Iterable[str], names: Sequence[str]) -> dict[str, tuple[float, float, float]]:
    """Each is NAME=LAT,LON,HEIGHT, and a lone base needs no name."""
    positions = {}
    for text in given:
        name, _, place = text.rpartition("=")
        if not names:
            raise InputError("--base-position has no base to place; add the base, or drop it")
        if not name and len(names) == 1:
            name = names[0]
        if name not in names:
            raise InputError(
                f"--base-position {text} names no base; give NAME=LAT,LON,HEIGHT for {' or '.join(names)}"
            )
        positions[name] = parse_site(place, "--base-position", "LAT,LON,HEIGHT")
    return positions
