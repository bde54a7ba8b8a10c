"""What a receiver publishes about a live radio."""

from typing import Literal

from orbcore.messages.base import Message


class RadioStatus(Message, frozen=True, kw_only=True, tag="radio_status"):
    """It comes just ahead of each ReceiverStatus, even while the radio is away. Counts are totals."""

    time_ns: int
    device: str
    state: Literal["streaming", "reopening"]
    gain_db: float | None = None  # As read back. None with automatic gain.
    hardware_time: bool = False  # Whether times come from the radio's GPS or PPS input, not the host.
    level_dbfs: float | None = None  # RMS of I and Q since the status before.
    clipped_share: float = 0.0  # Of I and Q values since the status before.
    backlog_s: float = 0.0  # How long the latest samples waited for the receiver.
    overflows: int = 0  # Losses in the radio or its driver.
    dropped_samples: int = 0  # Read from the radio, but thrown away as the receiver had fallen behind.
    lost_samples: int = 0  # From every cause; estimated where the radio has no timestamps.
    reopenings: int = 0
