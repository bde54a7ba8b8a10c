"""Show that every required package has a wheel for 64-bit ARM Linux. It asks pip's index, and installs none.

pip resolves the dependencies at the versions in constraints.txt, as that platform would, with source
distributions forbidden. The exit status is 1 if it cannot.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PYTHONS = ("3.11", "3.12", "3.13")
GLIBC_MINORS = range(17, 32)  # Up to that of Debian 11 and Ubuntu 20.04.


def pip_install_argv(python: str, machine: str, target: Path | str) -> list[str]:
    """Installs the required packages' wheels for another platform into a folder."""
    required = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    platforms = [f"manylinux2014_{machine}", *(f"manylinux_2_{minor}_{machine}" for minor in GLIBC_MINORS)]
    argv = [sys.executable, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    argv += ["--ignore-installed", "--only-binary=:all:", f"--target={target}"]
    argv += [f"--python-version={python}", f"--constraint={ROOT / 'constraints.txt'}"]
    return [*argv, *(f"--platform={each}" for each in platforms), *required]


def resolve(python: str, machine: str) -> list[str] | None:
    """The wheels' names, or None once pip has said which package has none."""
    with tempfile.TemporaryDirectory() as target:
        argv = [*pip_install_argv(python, machine, target), "--dry-run", "--report=-"]
        result = subprocess.run(argv, stdout=subprocess.PIPE)
    if result.returncode:
        return None
    installs = json.loads(result.stdout)["install"]
    return sorted((each["download_info"]["url"].rpartition("/")[2] for each in installs), key=str.lower)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--machine", default="aarch64", help="As `uname -m` prints it.")
    parser.add_argument("pythons", nargs="*", default=PYTHONS, metavar="VERSION", help="Of Python.")
    options = parser.parse_args()
    status = 0
    for python in options.pythons:
        wheels = resolve(python, options.machine)
        verdict = "a package has no wheel" if wheels is None else f"all {len(wheels)} packages have wheels"
        print(f"Python {python} on {options.machine}: {verdict}", *(wheels or ()), sep="\n  ", flush=True)
        status |= wheels is None
    return status


if __name__ == "__main__":
    sys.exit(main())
