"""Another commit of this repository, so that a benchmark can time it beside the present code."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

_SCRIPTS = Path(__file__).resolve().parent
_CALL = """
import json, pkgutil, sys
print(json.dumps(pkgutil.resolve_name(sys.argv[1])(*json.loads(sys.argv[2]))))
"""


class Revision:
    """It is unpacked under build/, where its compiled kernels stay for the next time."""

    def __init__(self, name: str) -> None:
        git = ["git", "-C", str(_SCRIPTS.parent)]
        found = subprocess.run([*git, "rev-parse", "--short", name], capture_output=True, text=True)
        if found.returncode:
            sys.exit(f"there is no commit {name}; name one that `git log` lists")
        self.name = found.stdout.strip()
        self._folder = _SCRIPTS.parent / "build" / self.name
        if not self._folder.exists():
            archive = subprocess.check_output([*git, "archive", self.name])
            self._folder.mkdir(parents=True)
            subprocess.run(["tar", "-x", "-C", self._folder], input=archive, check=True)

    def call(self, function: str, *arguments: object) -> Any:
        """One of today's scripts' functions, as "module:name", on that commit's packages."""
        environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(self._folder), str(_SCRIPTS)])}
        argv = [sys.executable, "-P", "-c", _CALL, function, json.dumps(arguments, default=str)]
        return json.loads(subprocess.check_output(argv, env=environment))
