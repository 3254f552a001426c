"""Support for child processes. It imports little, so that a new worker process runs it early."""

import os
import signal
import sys
import threading
import time
from contextlib import suppress
from math import inf
from pathlib import Path

_PARENT_POLL_SECONDS = 0.5


def can_start_python() -> bool:
    """Return False in a frozen or embedding program, where `sys.executable` would restart that program."""
    name = Path(sys.executable or "").name.lower()
    return not getattr(sys, "frozen", False) and ("python" in name or "pypy" in name)


def get_child_environment() -> dict[str, str]:
    """Return the environment variables for a child with one BLAS thread and this process's `sys.path`."""
    return dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1") | {
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        "PYTHONSAFEPATH": "1",
    }


def initialise_worker_process(parent_pid: int) -> None:
    """Discard this process's output, leave Ctrl-C to the parent, and exit when the parent does."""
    from loky import process_executor

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for descriptor in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
    process_executor._MAX_MEMORY_LEAK_SIZE = inf  # Otherwise loky restarts a worker that grows by 300 MB.
    threading.Thread(target=_exit_with_parent, args=[parent_pid], daemon=True).start()


def _exit_with_parent(parent_pid: int) -> None:
    import psutil

    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(parent_pid)
        while parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_PARENT_POLL_SECONDS)
    os._exit(1)
