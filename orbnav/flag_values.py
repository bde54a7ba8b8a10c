"""Numbers on the command line, checked so that a mistake is named with its flag."""

from orbcore.errors import InputError


def within(name: str, value: float, low: float, high: float) -> float:
    """Unlike typer's own ranges, it refuses NaN."""
    if not low <= value <= high:
        raise InputError(f"{name} is {value:g}; give {low:g} to {high:g}")
    return value


def parse_numbers(flag: str, text: str, form: str) -> list[float]:
    """The form is such as LAT,LON[,HEIGHT], where what stands in brackets may be left out."""
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = []
    if not form.partition("[")[0].count(",") < len(numbers) <= form.count(",") + 1:
        raise InputError(f"{flag} is {text!r}; give {form} as plain numbers")
    return numbers


def parse_site(text: str) -> tuple[float, float, float]:
    lat_deg, lon_deg, height_m, *_ = *parse_numbers("--site", text, "LAT,LON[,HEIGHT]"), 0.0
    return (
        within("the latitude of --site", lat_deg, -90, 90),
        within("the longitude of --site", lon_deg, -180, 360),
        within("the height of --site", height_m, -1000, 100_000),
    )
