"""Python processes that run batches, for fits that spend much of their time holding the GIL.

The standard pools do not serve. A forked JAX hangs, a spawned process runs the user's script again,
and one that dies takes its whole pool with it.
"""

import atexit
import contextlib
import gc
import os
import pickle
import subprocess
import sys
import threading
import traceback
from concurrent.futures import Future, ThreadPoolExecutor
from typing import IO

from ...samplers._compiler import cache_setting
from ._batch import run_packed

_IDLE_SECONDS = 120  # that a process keeps its compiled programs for another call
_SERVE = (
    "import gc, os, signal, sys; gc.disable(); signal.signal(signal.SIGINT, signal.SIG_IGN); "
    f"replies = os.fdopen(os.dup(1), 'wb'); os.dup2(2, 1); from {__name__} import serve; "
    "serve(sys.stdin.buffer, replies)"
)
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class WorkerDiedError(RuntimeError):
    pass


class Process:
    """It ends when its parent does, however that comes about."""

    def __init__(self, environment: dict[str, str]):
        self.environment, self._owner = environment, os.getpid()
        command, pipe = [sys.executable, "-P", "-c", _SERVE], subprocess.PIPE
        self._child = subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment)
        self._timer: threading.Timer | None = None
        _ALL.add(self)

    @classmethod
    def acquire(cls, **variables: str) -> "Process":
        """An idle one, if it was started as a new one would be."""
        path = os.pathsep.join(map(os.path.abspath, sys.path))
        settings = {"PYTHONPATH": path, **cache_setting(), **_ONE_THREAD, **variables}
        environment = dict(os.environ) | settings
        for process in list(_IDLE):
            if process.environment == environment and process._is_alive() and process._claim():
                return process
        return cls(environment)

    def send(self, packed: bytes) -> None:
        """It may be busy. If it has died, ``receive`` will say so."""
        assert self._child.stdin is not None
        with contextlib.suppress(OSError, ValueError):
            _write(packed, self._child.stdin)

    def receive(self) -> bytes:
        assert self._child.stdout is not None
        try:
            reply: bytes = pickle.load(self._child.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            self.close()
            raise WorkerDiedError(f"its process ended with status {self._child.wait()}") from None
        return reply

    def release(self) -> None:
        self._timer = threading.Timer(_IDLE_SECONDS, self._expire)
        self._timer.daemon = True
        _IDLE.add(self)
        self._timer.start()

    def close(self) -> None:
        _ALL.discard(self)
        _IDLE.discard(self)
        if self._owner == os.getpid():
            self._child.kill()
            with contextlib.suppress(OSError), self._child:
                pass  # Leaving the block closes the pipes and waits.

    def _expire(self) -> None:
        if self._claim():
            self.close()

    def _is_alive(self) -> bool:
        return self._owner == os.getpid() and self._child.poll() is None

    def _claim(self) -> bool:
        try:
            _IDLE.remove(self)
        except KeyError:
            return False
        assert self._timer is not None
        self._timer.cancel()
        return True


_ALL: set[Process] = set()
_IDLE: set[Process] = set()


@atexit.register
def close_all() -> None:
    for process in list(_ALL):
        process.close()


def serve(requests: IO[bytes], replies: IO[bytes]) -> None:
    """Other threads read and write, since a parent that is fitting too is slow to answer."""
    gc.freeze()  # What the imports made lasts, so no collection need search it.
    gc.enable()
    worker, writer = ThreadPoolExecutor(1), ThreadPoolExecutor(1)

    def reply(work: "Future[bytes]") -> None:
        try:
            _write(work.result(), replies)
        except BrokenPipeError:
            os._exit(0)
        except BaseException:
            traceback.print_exc()
            os._exit(1)

    with contextlib.suppress(EOFError, pickle.UnpicklingError):
        while True:
            writer.submit(reply, worker.submit(run_packed, pickle.load(requests)))
    os._exit(0)  # A normal exit would finish the batch, and spend a second tearing down XLA.


def _write(message: bytes, stream: IO[bytes]) -> None:
    pickle.dump(message, stream)
    stream.flush()
