"""The `orbnav` command. Each module in orbnav.commands offers a function, or a Typer, of its own name."""

import importlib
import io
import pkgutil
import sys
from typing import Annotated, NoReturn

import typer

import orbnav.commands
from orbcore.errors import InputError
from orbnav.interrupt import INTERRUPTED_STATUS
from orbnav.options import splice
from orbnav.runtime import limit_blas_threads, provide_kernel_cache, spare_the_collector
from orbnav.supervisor import ERROR_PREFIX, ChildError, follow_supervisor


def main() -> NoReturn:
    spare_the_collector()
    limit_blas_threads()
    provide_kernel_cache()
    follow_supervisor()
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name may hold what the terminal's encoding lacks.
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = sys.argv[1:] or ["--help"]
    try:
        status = _build_app(arguments[0])(arguments, prog_name="orbnav", standalone_mode=False)
    except typer.TyperException as error:
        context = getattr(error, "ctx", None)
        advice = f"See '{context.command_path if context else 'orbnav'} --help'."
        _fail(f"{error.format_message()} {advice}", error.exit_code)
    except InputError as error:
        _fail(str(error))
    except ChildError as error:
        _fail(str(error), error.status)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except (KeyboardInterrupt, typer.Abort):
        status = INTERRUPTED_STATUS
    sys.exit(status)


def _fail(message: str, status: int = 1) -> NoReturn:
    line = " ".join(each.strip() for each in message.splitlines())
    print(ERROR_PREFIX + "".join(each if each.isprintable() else "?" for each in line), file=sys.stderr)
    sys.exit(status)


def _build_app(first_argument: str) -> typer.Typer:
    """Import only the command that is asked for; help and a mistyped name need them all."""
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode="markdown")
    app.callback()(_root)
    names = [module.name for module in pkgutil.iter_modules(orbnav.commands.__path__)]
    if first_argument in (*names, "--version"):
        names = [name for name in names if name == first_argument]
    for name in names:
        command = getattr(importlib.import_module(f"orbnav.commands.{name}"), name)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(splice(command))
    return app


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"orbnav {version('orbnav')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Position from Orbcomm and Iridium satellites when GNSS is jammed or gone."""
