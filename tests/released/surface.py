"""What users' code and scripts can lean on, as lines of text: names, arguments, flags and keys."""

import ast
import importlib
import inspect
import typing
from enum import EnumType

import msgspec
import typer

from orbnav.cli import _build_app

PACKAGES = "orbcore", "receiver", "navfilter", "bridge", "simulator", "planner", "orbnav"
# These import libraries that only the system's own Python has.
_SYSTEM_ONLY = "receiver.radios.drivers.soapy", "receiver.radios.drivers.uhd"
_MARKS = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}


def public_names(root):
    """Each "module", "module:name" and "module:Class.member" that the source under root defines."""
    for path in sorted(path for package in PACKAGES for path in (root / package).rglob("[!_]*.py")):
        module = ".".join(path.relative_to(root).with_suffix("").parts)
        if module in _SYSTEM_ONLY:
            continue
        yield module
        for name, node in _defined(ast.parse(path.read_text())):
            yield f"{module}:{name}"
            if isinstance(node, ast.ClassDef):
                yield from (f"{module}:{name}.{member}" for member, _ in _defined(node, with_fields=False))


def _defined(scope, with_fields=True):
    found = {}
    for node in scope.body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            found[node.name] = node
        elif isinstance(node, ast.Assign) or (with_fields and isinstance(node, ast.AnnAssign) and node.value):
            for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
                found |= {each.id: node for each in ast.walk(target) if isinstance(each, ast.Name)}
    return [(name, node) for name, node in found.items() if not name.startswith("_")]


def resolve(name):
    module, _, path = name.partition(":")
    found = importlib.import_module(module)
    for part in path.split(".") if path else ():
        found = getattr(found, part)
    return found


def is_called(thing):
    """Not so a module, a constant, a property or a type alias."""
    return callable(thing) and not isinstance(thing, EnumType) and not typing.get_origin(thing)


def arguments(thing):
    """In order, with "?" after one that is optional and "=" before one that only goes by keyword."""
    thing = getattr(thing, "py_func", thing)  # A Numba kernel.
    if not is_called(thing):
        return []
    try:
        parameters = inspect.signature(thing).parameters.values()
    except ValueError:  # A built-in.
        return []
    return [
        _MARKS.get(each.kind)
        or "=" * (each.kind == each.KEYWORD_ONLY) + each.name + "?" * (each.default is not each.empty)
        for each in parameters
    ]


def broken_calls(released, current):
    """Why a call that fitted the released arguments may not fit the current ones."""

    def bare(argument):
        return argument.strip("=?")

    now = {bare(each): each for each in current}
    for place, old in enumerate(released):
        if (new := now.pop(bare(old), None)) is None:
            yield f"{bare(old)} is gone"
        elif old.endswith("?") and not new.endswith("?"):
            yield f"{bare(old)} has lost its default"
        elif old[0] not in "=*" and (new[0] == "=" or current.index(new) != place):
            yield f"{bare(old)} has moved"
    yield from (f"{name} is new and has no default" for name, new in now.items() if new[-1] not in "?*")


def flags(command=None, words="orbnav"):
    """Each command, and each spelling of each of its flags."""
    command = command or typer.main.get_command(_build_app("--help"))
    yield words
    for option in command.params:
        yield from (f"{words} {flag}" for flag in (*option.opts, *option.secondary_opts) if flag[0] == "-")
    for name, child in getattr(command, "commands", {}).items():
        yield from flags(child, f"{words} {name}")


def configuration_keys():
    from orbnav.config import FILES

    for role, kind in FILES.items():
        yield from _keys(msgspec.inspect.type_info(kind), role)


def _keys(kind, prefix):
    for field in getattr(kind, "fields", ()):
        yield f"{prefix}.{field.encode_name}"
        yield from _keys(field.type, f"{prefix}.{field.encode_name}")
    for inner in (*getattr(kind, "types", ()), *filter(None, [getattr(kind, "item_type", None)])):
        yield from _keys(inner, prefix)
