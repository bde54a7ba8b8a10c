"""A 64-bit ARM Python in a folder, run under QEMU: Debian's arm64 packages and the aarch64 wheels.

It needs Debian's apt, but not root. Nothing is installed, and the computer's own apt and dpkg state stays
as it is.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from check_wheels import ROOT, pip_install_argv

CPU = "cortex-a72"  # That of a Raspberry Pi 4.
_QEMU = "qemu-aarch64-static"
_ARM_PACKAGES = ("python3", "libstdc++6")
_APT_SETTINGS = """
Dir::State "{folder}"; Dir::State::status "{folder}/status"; Dir::Cache "{folder}";
APT::Architecture "arm64";
#clear APT::Architectures;
APT::Architectures {{ "arm64"; "{host}"; }};
// These hooks would act on the computer's own caches.
#clear APT::Update::Post-Invoke;
#clear APT::Update::Post-Invoke-Success;
"""


class ArmSystem:
    """Fetches what `folder` does not hold yet, which comes to about 1 GB."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._root, self._site = folder, folder / "root", folder / "site-packages"
        if not (folder / "unpacked").exists():
            self._unpack_debian()
            (folder / "unpacked").touch()
        self._python = (self._root / "usr/bin/python3").resolve()
        argv = pip_install_argv(self._python.name.removeprefix("python"), "aarch64", self._site)
        stamp, wanted = folder / "wheels", "\n".join([*argv[1:], (ROOT / "constraints.txt").read_text()])
        if not stamp.exists() or stamp.read_text() != wanted:
            shutil.rmtree(self._site, ignore_errors=True)
            subprocess.run(argv, check=True)
            stamp.write_text(wanted)

    def argv(self) -> list[str | Path]:
        """In place of `python`."""
        qemu = shutil.which(_QEMU) or self._folder / "qemu/usr/bin" / _QEMU
        return [qemu, "-cpu", CPU, "-L", self._root, self._python]

    def environment(self) -> dict[str, str]:
        return os.environ | {
            "PYTHONHOME": str(self._root / "usr"),
            "PYTHONPATH": os.pathsep.join([str(ROOT), str(self._site)]),
            "PYTHONNOUSERSITE": "1",
            "NUMBA_CACHE_DIR": str(self._folder / "kernels"),
            "NUMBA_CPU_NAME": CPU,  # LLVM would read the host's /proc/cpuinfo.
            "NUMBA_CPU_FEATURES": "",
            "OPENBLAS_CORETYPE": "ARMV8",
        }

    def _unpack_debian(self) -> None:
        if not shutil.which("apt-get"):
            sys.exit(
                "this needs apt-get, to fetch Debian's arm64 Python; run it on Debian or in its container"
            )
        state = self._folder / "apt"
        for name in ("lists/partial", "archives/partial"):
            (state / name).mkdir(parents=True, exist_ok=True)
        (state / "status").touch()  # Nothing is installed, so every dependency is fetched.
        host = subprocess.check_output(["dpkg", "--print-architecture"], text=True).strip()
        (state / "apt.conf").write_text(_APT_SETTINGS.format(folder=state, host=host))

        def apt(*arguments: str) -> None:
            subprocess.run(["apt-get", "-qq", "-c", state / "apt.conf", *arguments], cwd=state, check=True)

        apt("update")
        apt("install", "--download-only", "--no-install-recommends", *_ARM_PACKAGES)
        for package in state.glob("archives/*.deb"):
            subprocess.run(["dpkg-deb", "--extract", package, self._root], check=True)
        if not (self._root / "lib").exists():  # Newer releases keep the loader under /usr only.
            (self._root / "lib").symlink_to("usr/lib")
        if not shutil.which(_QEMU):
            apt("download", f"qemu-user-static:{host}")
            for package in state.glob("qemu*.deb"):
                subprocess.run(["dpkg-deb", "--extract", package, self._folder / "qemu"], check=True)
