"""The options of every command that shows a run as it goes."""

from dataclasses import dataclass
from typing import Annotated, Any

import typer


def _option(flag: str, text: str, **more: Any) -> Any:
    return typer.Option(flag, help=text, rich_help_panel="Display", **more)


@dataclass(frozen=True)
class DisplayOptions:
    quiet: Annotated[bool, _option("--quiet", "Show no progress.")] = False
    dashboard: Annotated[
        bool, _option("--dashboard", "Serve a read-only page, and Prometheus metrics at /metrics.")
    ] = False
    dashboard_port: Annotated[
        int, _option("--dashboard-port", "Its port; 0 takes any free one.", metavar="PORT", min=0, max=65_535)
    ] = 8137
    dashboard_host: Annotated[
        str,
        _option(
            "--dashboard-host", "Its address; 0.0.0.0 lets anyone on the network look.", metavar="ADDRESS"
        ),
    ] = "127.0.0.1"
    dashboard_names: Annotated[
        tuple[str, ...],
        _option("--dashboard-name", "Another host name that it answers to. May be repeated.", metavar="NAME"),
    ] = ()
