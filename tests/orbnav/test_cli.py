import os
import subprocess
import sys
from importlib.metadata import version

import pytest

LAUNCHER = """
import sys, orbnav.cli, orbnav.commands
orbnav.commands.__path__.append(sys.argv.pop(1))
orbnav.cli.main()
"""
COMMANDS = {
    "probe": """
import os, sys
from orbcore.errors import InputError
def probe(what: str):
    if what == "input":
        raise InputError("two\\nlines")
    if what == "system":
        open("/no/such/file")
    if what == "interrupt":
        raise KeyboardInterrupt
    print(os.environ.get(what, what in sys.modules))
""",
    "group": """
import typer
group = typer.Typer()
group.command("inner")(lambda: print("reached"))
""",
}


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    """The real command, with two more modules beside its own."""
    folder = tmp_path_factory.mktemp("commands")
    for name, source in COMMANDS.items():
        (folder / f"{name}.py").write_text(source)

    def run(*arguments, **variables):
        env = {name: value for name, value in os.environ.items() if not name.endswith("_THREADS")}
        argv = [sys.executable, "-c", LAUNCHER, folder, *arguments]
        return subprocess.run(argv, capture_output=True, text=True, env=env | variables)

    return run


def test_version(orbnav):
    assert orbnav("--version").stdout == f"orbnav {version('orbnav')}\n"


def test_a_module_may_offer_sub_commands(extended):
    assert extended("group", "inner").stdout == "reached\n"


@pytest.mark.parametrize(
    ("arguments", "status", "line"),
    [
        (["probe", "input"], 1, "two lines"),
        (["probe", "system"], 1, "/no/such/file: No such file or directory"),
        (["probe"], 2, "See 'orbnav probe --help'"),
        (["prob"], 2, "Did you mean 'probe'"),
    ],
)
def test_an_error_is_one_line(extended, arguments, status, line):
    result = extended(*arguments)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (status, "", 1)
    assert result.stderr.startswith("orbnav: error: ")
    assert line in result.stderr


def test_an_interrupt_leaves_no_traceback(extended):
    result = extended("probe", "interrupt")
    assert (result.returncode, result.stderr) == (130, "")


def test_blas_has_one_thread_unless_the_user_chose(extended):
    assert extended("probe", "OPENBLAS_NUM_THREADS").stdout == "1\n"
    assert extended("probe", "OPENBLAS_NUM_THREADS", OMP_NUM_THREADS="4").stdout == "False\n"


def test_numpy_loads_only_after_its_threads_are_set(extended):
    assert extended("probe", "numpy").stdout == "False\n"
