"""Keep .venv up to date, then run a command in it: `environment.py [--dev] COMMAND [ARGUMENT]...`.

Any Python 3 may start this file, so it keeps to the standard library and the syntax of 3.6.
"""

import fcntl
import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
PYTHON = VENV / "bin" / "python"
HOME_STAMP = VENV / "orbnav-home"
INTERPRETERS = ("python3.13", "python3.12", "python3.11", "python3", "python3.14")
RECENT = "import sys; assert sys.version_info >= (3, 11)"
PINNED = "import sys; assert (3, 11) <= sys.version_info < (3, 14)"  # What constraints.txt is checked on.
CAN_INSTALL = "import ensurepip, venv"


def passes(python: object, *checks: str) -> bool:
    argv = [str(python), "-I", "-c", "\n".join(checks)]
    try:
        return subprocess.call(argv, stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL) == 0
    except OSError:
        return False


def find_interpreter() -> str:
    chosen = os.environ.get("ORBNAV_PYTHON")
    candidates = [chosen] if chosen else [sys.executable, *filter(None, map(shutil.which, INTERPRETERS))]
    for version in (PINNED, RECENT):
        for python in candidates:
            if passes(python, version, CAN_INSTALL):
                return python
    if any(passes(python, RECENT) for python in candidates):
        sys.exit("orbnav: error: Python's venv module is incomplete; run: sudo apt install python3-venv")
    sys.exit(
        "orbnav: error: found no Python 3.11 or newer; install one (sudo apt install python3.11-venv, "
        "brew install python@3.13 or uv python install 3.13), and name it in ORBNAV_PYTHON if it is not on "
        "the PATH"
    )


def run_step(what: str, *argv: object) -> None:
    """Standard input and output are left for the command, which may be part of a pipeline."""
    print(f"orbnav: {what}", file=sys.stderr, flush=True)
    if subprocess.run(list(map(str, argv)), stdin=subprocess.DEVNULL, stdout=sys.stderr, cwd=ROOT).returncode:
        sys.exit(f"orbnav: error: {what} failed; see above, then run this again or delete {VENV}")


def compile_kernels() -> None:
    """A failure is passed over: whatever needs a kernel compiles it, and reports its own errors."""
    if os.environ.get("ORBNAV_COMPILE") != "0":
        # A service's user cannot write Python's own bytecode here, and would make it again at every start.
        packages = [str(each.parent) for each in ROOT.glob("*/__init__.py")]
        subprocess.run([str(PYTHON), "-m", "compileall", "-qq", *packages], stdin=subprocess.DEVNULL)
        print("orbnav: compiling the kernels, once", file=sys.stderr, flush=True)
        argv = [str(PYTHON), "-m", "orbnav", "compile"]
        subprocess.run(argv, stdin=subprocess.DEVNULL, stdout=sys.stderr, cwd=ROOT)


def update(dev: bool) -> None:
    inputs = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt"))
    digest = hashlib.sha256(inputs).hexdigest()[:16]
    stamps = [VENV / f"orbnav-installed-{digest}{extras}" for extras in ("-dev", "")]
    # An environment holds absolute paths, so it does not survive a move of the checkout.
    moved = HOME_STAMP.exists() and HOME_STAMP.read_bytes() != bytes(ROOT)
    if not moved and PYTHON.exists() and (stamps[0].exists() or (stamps[1].exists() and not dev)):
        return
    if moved or not passes(PYTHON, RECENT, "import pip"):
        run_step("making .venv", find_interpreter(), "-m", "venv", "--clear", VENV)
    HOME_STAMP.write_bytes(bytes(ROOT))
    for stale in VENV.glob("orbnav-installed-*"):
        stale.unlink()
    install = ("-m", "pip", "install", "--quiet", "--disable-pip-version-check", "-c", "constraints.txt")
    run_step("installing packages into .venv", PYTHON, *install, "-e", ".[dev]" if dev else ".")
    stamps[0 if dev else 1].touch()
    compile_kernels()


def main() -> None:
    dev = sys.argv[1] == "--dev"
    command = sys.argv[1 + dev :]
    with Path(__file__).open() as lock:  # A second run waits for the first one's installation.
        fcntl.flock(lock, fcntl.LOCK_EX)
        update(dev)
    os.environ["PATH"] = str(PYTHON.parent) + os.pathsep + os.environ.get("PATH", os.defpath)
    os.execvp(command[0], command)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
