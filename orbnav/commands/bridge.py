"""`orbnav bridge`: a base's measurements, carried to rovers."""

import sys
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bridge.config import BaseConfig, Peer, RelayConfig, RoverConfig, further_base
from orbcore.errors import InputError
from orbnav.flag_values import parse_site
from orbnav.options import splice

if TYPE_CHECKING:
    from bridge.service import Bridge

bridge = typer.Typer(help="Carry base stations' measurements to rovers, over TCP or a serial radio.")

_DEFAULT = RelayConfig()
_LINKS, _KEYS = "Links", "Keys"


def _option(panel: str, metavar: str | None, text: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=text, rich_help_panel=panel)


_Listen = Annotated[str | None, _option(_LINKS, "ADDRESS", "Let them connect here: PORT or tcp://HOST:PORT.")]
_Allow = Annotated[
    tuple[str, ...],
    _option(_KEYS, "PATH", "A public key that may connect, or a folder of them. May be repeated."),
]
_Connect = Annotated[
    tuple[str, ...],
    _option(_LINKS, "ADDRESS[=KEY]", "One that listens, and its public key. May be repeated."),
]
_Serial = Annotated[tuple[str, ...], _option(_LINKS, "DEVICE", "A radio's serial port. May be repeated.")]
_Rate = Annotated[float, _option(_LINKS, "HZ", "Epochs per second over TCP.")]
_SerialRate = Annotated[float, _option(_LINKS, "HZ", "Epochs per second over serial.")]
_MaxDelay = Annotated[
    float, _option(_LINKS, "SECONDS", "Drop a packet that took this much longer than the quickest.")
]
_PacketVersion = Annotated[
    int, _option(_LINKS, "1|2", "With 1, older rovers can read it, and bursts and S4 are left out.")
]
_Publish = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Publish the epochs and the status here.")
]
_Quiet = Annotated[bool, typer.Option("--quiet", help="Print nothing but errors.")]


@dataclass(frozen=True)
class _Shared:
    baud: Annotated[int, _option(_LINKS, "RATE", "The serial ports' speed.")] = _DEFAULT.baud
    key: Annotated[str | None, _option(_KEYS, "FILE", "This machine's secret key.", "--key")] = None
    serial_key: Annotated[str | None, _option(_KEYS, "FILE", "Authenticates serial frames.")] = None
    insecure: Annotated[bool, _option(_KEYS, None, "Allow TCP without keys off loopback.", "--insecure")] = (
        False
    )


@dataclass(frozen=True)
class _Links(_Shared):
    listen: _Listen = None
    allow: _Allow = ()
    connect: _Connect = ()
    serial: _Serial = ()


@dataclass(frozen=True)
class _RelayLinks(_Shared):
    base_listen: _Listen = None
    base_allow: _Allow = ()
    base_connect: _Connect = ()
    base_serial: _Serial = ()
    rover_listen: _Listen = None
    rover_allow: _Allow = ()
    rover_connect: _Connect = ()
    rover_serial: _Serial = ()


@bridge.command()
@splice
def base(
    receiver: Annotated[str, typer.Argument(help="The address at which the base's receiver publishes.")],
    links: _Links,
    name: Annotated[str, typer.Option("--name", help="A name that no other base has.")] = BaseConfig().name,
    position: Annotated[
        str | None, typer.Option(metavar="LAT,LON,HEIGHT", help="The antenna's. By default, the recording's.")
    ] = None,
    position_sigma: Annotated[
        float, typer.Option(metavar="METRES", help="Its uncertainty.")
    ] = BaseConfig().position_sigma_m,
    gnss: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="For a base that moves: its GNSS fixes.")
    ] = None,
    rate: _Rate = _DEFAULT.rate_hz,
    serial_rate: _SerialRate = _DEFAULT.serial_rate_hz,
    publish: _Publish = None,
    subscribers: Annotated[
        int,
        typer.Option(metavar="N", min=0, help="Wait for N of them, lose nothing, and end with the receiver."),
    ] = 0,
    quiet: _Quiet = False,
    others: Annotated[
        list[str] | None,
        typer.Argument(metavar="RADIO=ADDRESS", help="Further radios. Each is a base named NAME-RADIO."),
    ] = None,
    radio_position: Annotated[
        list[str] | None,
        typer.Option(
            metavar="RADIO=LAT,LON,HEIGHT", help="A further radio's antenna, if it stands elsewhere."
        ),
    ] = None,
    packet_version: _PacketVersion = _DEFAULT.packet_version,
) -> None:
    """At a base: send its receivers' observables and ephemerides to any number of rovers."""
    from bridge.service import Bridge

    config = BaseConfig(
        name=name,
        position=parse_site(position, "--position", "LAT,LON,HEIGHT") if position else None,
        position_sigma_m=position_sigma,
        moving=gnss is not None,
        rate_hz=rate,
        serial_rate_hz=serial_rate,
        packet_version=packet_version,
        **_fields(links),
    )
    if config.empty and not publish:
        raise InputError("the packets have nowhere to go; give --listen, --connect or --serial")
    if subscribers and not publish:
        raise InputError("--subscribers has nothing to wait on; add --publish ADDRESS")
    if subscribers and others:
        raise InputError("--subscribers cannot keep several radios in step; run a bridge for each")
    further = _further_bases(config, receiver, others or [], radio_position or [])
    _serve(lambda: Bridge.base(config, receiver, gnss, subscribers > 0, further), publish, quiet, subscribers)


@bridge.command()
@splice
def rover(
    publish: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Where the navfilter's --bridge finds the bases.")
    ],
    links: _Links,
    max_delay: _MaxDelay = _DEFAULT.max_delay_s,
    quiet: _Quiet = False,
) -> None:
    """At a rover: take the packets of any number of bases, and hand them to the navfilter."""
    from bridge.service import Bridge

    config = RoverConfig(max_delay_s=max_delay, **_fields(links))
    if config.empty:
        raise InputError("no base can be heard; give --connect, --listen or --serial")
    _serve(lambda: Bridge.rover(config), publish, quiet)


@bridge.command()
@splice
def relay(
    links: _RelayLinks,
    rate: _Rate = _DEFAULT.rate_hz,
    serial_rate: _SerialRate = _DEFAULT.serial_rate_hz,
    max_delay: _MaxDelay = _DEFAULT.max_delay_s,
    publish: _Publish = None,
    quiet: _Quiet = False,
    packet_version: _PacketVersion = _DEFAULT.packet_version,
) -> None:
    """In between: pass packets from the links named --base-... to those named --rover-..."""
    from bridge.service import Bridge

    config = RelayConfig(
        rate_hz=rate,
        serial_rate_hz=serial_rate,
        max_delay_s=max_delay,
        packet_version=packet_version,
        **_fields(links),
    )
    for side in ("base", "rover"):
        if config.links(side).empty:
            raise InputError(
                f"no {side} can be reached; give --{side}-listen, --{side}-connect or --{side}-serial"
            )
    _serve(lambda: Bridge.relay(config), publish, quiet)


def _further_bases(
    config: BaseConfig, first: str, receivers: list[str], positions: list[str]
) -> list[tuple[BaseConfig, str]]:
    addresses: dict[str, str] = {}
    for text in receivers:
        radio, _, address = text.partition("=")
        if not (radio and address) or radio in addresses or address in (first, *addresses.values()):
            raise InputError(f"{text} is no further radio; give each a name and an address, as RADIO=ADDRESS")
        addresses[radio] = address
    places = {}
    for text in positions:
        radio, _, place = text.partition("=")
        if radio not in addresses:
            raise InputError(f"--radio-position {text} names no further radio; give RADIO=LAT,LON,HEIGHT")
        places[radio] = parse_site(place, "--radio-position", "LAT,LON,HEIGHT")
    return [(further_base(config, radio, places.get(radio)), address) for radio, address in addresses.items()]


def _fields(links: _Shared) -> dict[str, Any]:
    return {
        name: tuple(map(Peer.parse, value)) if name.endswith("connect") else value
        for name, value in asdict(links).items()
    }


def _serve(make: Callable[[], "Bridge"], publish: str | None, quiet: bool, subscribers: int = 0) -> None:
    from bridge.status_log import StatusLog, summary
    from orbcore.messages.bridge import BridgeStatus
    from orbcore.messages.transport import Publisher
    from orbnav.interrupt import INTERRUPTED_STATUS, stop_on_interrupt

    status_log = StatusLog()
    with stop_on_interrupt() as stop, ExitStack() as stack:
        service = stack.enter_context(make())
        publisher = stack.enter_context(Publisher(publish, subscribers, stop=stop)) if publish else None
        for message in service.run(stop):
            if publisher:
                publisher.send(message)
            if isinstance(message, BridgeStatus) and not quiet:
                for line in status_log.lines(message):
                    print(line, file=sys.stderr)
        if not quiet:
            print(*summary(service.status()), sep="\n")
    if stop.is_set():
        raise typer.Exit(INTERRUPTED_STATUS)
