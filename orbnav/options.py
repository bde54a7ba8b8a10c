"""Groups of command-line options, declared once as a frozen dataclass and shared between commands.

Each field is `Annotated[type, typer.Option(...)]`. A field may be a tuple of any length, `tuple[X, ...]`,
for an option that can be repeated.
"""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from enum import Enum
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import typer

NO_CONTEXT: Any = None  # For a command that is called from Python.


def splice(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of each parameter that is a dataclass, and give the command the instance.

    Groups that have a field of the same name share that option.
    """
    groups: dict[str, Any] = {}
    parameters: dict[str, inspect.Parameter] = {}
    own = inspect.signature(command, eval_str=True).parameters
    for name, parameter in own.items():
        if dataclasses.is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            parameters = parameters | _parameters(parameter.annotation) | parameters
        else:
            parameters[name] = parameter.replace(kind=parameter.KEYWORD_ONLY)

    @functools.wraps(command)
    def spliced(**values: Any) -> None:
        instances = {name: _instance(group, values) for name, group in groups.items()}
        command(**{name: values[name] for name in own if name not in groups}, **instances)

    spliced.__signature__ = inspect.Signature(list(parameters.values()))  # type: ignore[attr-defined]
    spliced.__annotations__ = {name: parameter.annotation for name, parameter in parameters.items()}
    return spliced


def to_argv(options: Any) -> list[str]:
    """The arguments that give a child process an equal instance. Defaults are left out."""
    declared = _declared_options(type(options))
    argv = []
    for field in dataclasses.fields(options):
        value, option = getattr(options, field.name), declared[field.name]
        if value is None or value == _default(field):
            continue
        flag = max(option.opts, key=len)
        if isinstance(value, bool):
            argv.append(flag if value or not option.secondary_opts else option.secondary_opts[0])
            continue
        for item in value if option.multiple else [value]:
            argv += [flag, *map(_text, item if option.nargs > 1 else [item])]
    return argv


def given_fields(options: Any, context: typer.Context | None) -> set[str]:
    """The fields whose flags were typed, even at their defaults. From Python, those off their defaults."""
    fields = dataclasses.fields(options)
    if context is None:
        return {field.name for field in fields if getattr(options, field.name) != _default(field)}
    sources = {field.name: context.get_parameter_source(field.name) for field in fields}
    return {name for name, source in sources.items() if source and source.name == "COMMANDLINE"}


def _declared_options(group: Any) -> dict[str | None, Any]:
    """Ask typer how it spells each flag, so that its rules are not written again here."""

    def command(options: Any) -> None: ...

    command.__annotations__["options"] = group
    app = typer.Typer(add_completion=False)
    app.command()(splice(command))
    return {option.name: option for option in typer.main.get_command(app).params}


def _parameters(group: Any) -> dict[str, inspect.Parameter]:
    hints = get_type_hints(group, include_extras=True)
    parameters = {}
    for field in dataclasses.fields(group):
        annotation, default = hints[field.name], _default(field)
        kind, *declaration = get_args(annotation)
        if get_origin(kind) is tuple and get_args(kind)[-1] is ...:
            annotation = Annotated[list[get_args(kind)[0]], *declaration]  # type: ignore[misc]
            default = list(default) if isinstance(default, tuple) else default
        parameters[field.name] = inspect.Parameter(
            field.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
        )
    return parameters


def _instance(group: Any, values: dict[str, Any]) -> Any:
    hints = get_type_hints(group)
    fields = {}
    for field in dataclasses.fields(group):
        value, container = values[field.name], get_origin(hints[field.name])
        fields[field.name] = container(value or ()) if container in (list, tuple) else value
    return group(**fields)


def _default(field: dataclasses.Field[Any]) -> Any:
    if field.default_factory is not dataclasses.MISSING:
        return field.default_factory()
    return inspect.Parameter.empty if field.default is dataclasses.MISSING else field.default


def _text(value: object) -> str:
    return str(value.value if isinstance(value, Enum) else value)
