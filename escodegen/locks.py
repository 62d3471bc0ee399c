"""Locks that the system frees when their holder dies. Some cluster file systems have none, and work goes on without."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

try:
    import fcntl
except ImportError:
    fcntl = None  # type: ignore[assignment]


@contextmanager
def locked(path: Path, waits: bool) -> Iterator[None]:
    """Raises BlockingIOError if another process has the lock and this one does not wait.

    The file's existence means nothing, so one that a killed process leaves blocks nobody.
    """
    with path.open("a") as file:
        try:
            if fcntl:
                fcntl.flock(file, fcntl.LOCK_EX | (0 if waits else fcntl.LOCK_NB))
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise BlockingIOError(error.errno, "locked") from None
        yield
