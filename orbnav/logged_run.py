"""A live run's folder, run again: with its own settings, but for the flags that are given."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from msgspec import structs

from navfilter.outputs.run_files import INPUTS_FILE
from navfilter.service import Job
from navfilter.settings import RadioSettings, Settings
from orbnav.flag_values import NEAR_SIGMA_M

# The fields of Settings that each of the navfilter's options decides.
SETTINGS_OF_OPTION = {
    "static": ("motion",),
    "platform": ("platform",),
    "height": ("height_m",),
    "height_sigma": ("height_sigma_m",),
    "near": ("start_geodetic", "start_sigma_m"),
    "position": ("start_geodetic",),
    "position_sigma": ("start_sigma_m",),
    "heading": ("start_heading_deg",),
    "agility": ("horizontal_accel_psd_m2ps3", "vertical_accel_psd_m2ps3"),
    "gnss_until": ("gnss_until_s",),
    "imu_grade": ("imu",),
    "imu_mounting": ("imu_mounting_deg",),
    "lever_arm": ("lever_arm_m",),
    "clock": ("clock",),
    "base_clock": ("base_clock",),
    "time_sigma": ("time_sigma_s",),
    "use": ("measurements",),
    "radio": ("radios",),
    "broadcast": ("broadcast",),
    "broadcast_offset": ("broadcast_offset_s",),
    "hold_orbits": ("orbits",),
    "dynamics": ("dynamics",),
    "elevation_mask": ("elevation_mask_deg",),
    "solution_rate": ("solution_interval_s",),
    "late_window": ("late_window_s",),
}


def as_logged(job: Job, given: Collection[str]) -> Job:
    """Any other job is left as it is. Given more inputs, the receivers' logs stand in for the input log."""
    sources = job.sources
    if not (sources.rover and (Path(sources.rover) / INPUTS_FILE).exists()):
        return job
    more = sources.other_radios, sources.sensor_addresses, sources.bridge_addresses, sources.base_logs
    logged = job.from_live_run(Path(sources.rover), keep_settings=False)
    settings = overridden(logged.settings, job.settings, given)
    if any(more) or sources.sensor_files():
        return replace(job, settings=settings, sources=replace(sources, elements=logged.sources.elements))
    return replace(logged, settings=settings)


def overridden(logged: Settings, flags: Settings, given: Collection[str]) -> Settings:
    changes = {name: getattr(flags, name) for option in given for name in SETTINGS_OF_OPTION.get(option, ())}
    if "position" in given and logged.start_sigma_m == NEAR_SIGMA_M:  # That sigma belonged to --near.
        changes["start_sigma_m"] = flags.start_sigma_m
    radios = {radio.name: radio for radio in logged.radios}
    for radio in changes.get("radios", ()):
        said = {key: value for key, value in structs.asdict(radio).items() if value is not None}
        radios[radio.name] = structs.replace(radios.get(radio.name, RadioSettings(name=radio.name)), **said)
    return structs.replace(logged, **changes | {"radios": tuple(radios.values())})
