"""Settings of the process that must be made before the numerical libraries are imported."""

import atexit
import gc
import os
import shutil
import tempfile
from pathlib import Path

_BLAS_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def limit_blas_threads() -> None:
    """The matrices are small, and BLAS threads that spin would take the other processes' cores."""
    if not any(name in os.environ for name in _BLAS_THREADS):
        os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))


def spare_the_collector() -> None:
    """Searching the libraries' objects for garbage, on import and at exit, is a quarter of a short run."""
    gc.set_threshold(50_000, 1, 1)  # Old garbage waits about as long as it does by default.
    atexit.register(gc.freeze)


def provide_kernel_cache() -> None:
    """Numba caches beside the code or in the user's cache folder, and fails if it can write to neither."""
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    if "NUMBA_CACHE_DIR" in os.environ or _writable(Path(__file__).parent) or _writable(user_cache / "numba"):
        return
    os.environ["NUMBA_CACHE_DIR"] = folder = tempfile.mkdtemp(prefix="orbnav-kernels-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)


def _writable(folder: Path) -> bool:
    """Whether it can be written to, or made."""
    nearest = next(path for path in (folder, *folder.parents) if os.access(path, os.F_OK))
    return os.access(nearest, os.W_OK)
