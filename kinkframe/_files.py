"""Writing files whole or not at all, and never over an input."""

import contextlib
import errno
import io
import os
import re
import signal
import stat
import threading
import time
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from kinkframe.errors import SpecificationError

_PIPE_WAIT_SECONDS = 10.0
_STREAMS = {"/dev/stdin": 0, "/dev/stdout": 1, "/dev/stderr": 2}
_STOP_SIGNALS = [
    getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGINT") if hasattr(signal, name)
]


@contextlib.contextmanager
def write_whole(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Collect bytes in memory, and put them at ``path`` only once they are complete.

    A file that is replaced keeps its permissions. A pipe or a device is written to, not replaced.
    """
    require_writable(path)
    content = io.BytesIO()
    yield content
    target = Path(path).expanduser()
    with _explained(path):
        if is_stream(target):
            with os.fdopen(_open_stream(target), "wb") as stream:
                stream.write(content.getbuffer())
        else:
            with uninterrupted():
                _replace(target.resolve(), content.getvalue())


def require_writable(path: str | os.PathLike[str]) -> None:
    """Refuse a path that cannot be written, so that no work is wasted on it."""
    with _explained(path):
        if is_stream(target := Path(path).expanduser()):
            return
        target = target.resolve()
        if target.is_dir() or not target.parent.is_dir():
            raise OSError(0, os.strerror(errno.EISDIR if target.is_dir() else errno.ENOENT))
        # Renaming would replace even a file that its owner has made read-only.
        if not all(os.access(each, os.W_OK) for each in (target.parent, target) if each.exists()):
            raise OSError(0, os.strerror(errno.EACCES))


def require_not_an_input(
    path: str | os.PathLike[str], inputs: Iterable[Path | int], role: str = "the data file"
) -> None:
    """Refuse to write over any of some paths or descriptors, under whatever name or link."""
    if written := _identity(Path(path).expanduser()):
        for given in inputs:
            if _identity(given) == written:
                raise SpecificationError(
                    f"{path} is {role}, which writing there would destroy. Choose another name "
                    "for the output."
                )


def is_stream(path: Path) -> bool:
    """Say whether a path is a pipe, a device or an open descriptor, and not a file to replace."""
    is_special = os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))
    return is_special or _descriptor(path) is not None


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off a request to stop until the block has cleared away its temporary files."""
    received: list[int] = []
    # Python lets only the main thread handle signals.
    is_main = threading.current_thread() is threading.main_thread()
    earlier = {
        number: signal.signal(number, lambda caught, _: received.append(caught))
        for number in _STOP_SIGNALS
        if is_main and signal.getsignal(number) is not None
    }
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
        for caught in received:
            signal.raise_signal(caught)


@contextlib.contextmanager
def _explained(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError) as error:  # A loop of links is a RuntimeError.
        raise SpecificationError(
            f"Cannot write {path}: {getattr(error, 'strerror', error)}. Choose a writable file "
            "in a folder that exists."
        ) from error


def _identity(file: Path | int) -> tuple[int, int] | None:
    """Return what every name of one ordinary file shares, or None for anything else."""
    # Resolved as the writer resolves it, since "missing/../data.csv" cannot be looked up.
    try:
        status = os.stat(file if isinstance(file, int) else os.path.realpath(file))
    except (OSError, ValueError):
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


def _descriptor(path: Path) -> int | None:
    numbered = re.fullmatch(r"/(?:dev|proc/self)/fd/(\d+)", str(path))
    return int(numbered[1]) if numbered else _STREAMS.get(str(path))


def _open_stream(path: Path) -> int:
    if (descriptor := _descriptor(path)) is not None:
        return os.dup(descriptor)
    if not path.is_fifo():
        return os.open(path, os.O_WRONLY)
    # A plain open would wait for ever on a pipe that nothing reads.
    deadline = time.monotonic() + _PIPE_WAIT_SECONDS
    while time.monotonic() < deadline:
        try:
            descriptor = os.open(path, os.O_WRONLY | os.O_NONBLOCK)
        except OSError as error:
            if error.errno != errno.ENXIO:
                raise
            time.sleep(0.02)
        else:
            os.set_blocking(descriptor, True)
            return descriptor
    raise SpecificationError(f"{path} is a pipe that nothing is reading. Start its reader first.")


def _replace(target: Path, content: bytes) -> None:
    partial = target.parent / f".{uuid.uuid4().hex}.partial"
    try:
        with partial.open("xb") as file:
            # Before the content, so that a private file is never open to others.
            if target.exists():
                _copy_access(target.stat(), partial)
            file.write(content)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def _copy_access(old: os.stat_result, new: Path) -> None:
    mode, made = stat.S_IMODE(old.st_mode), new.stat()
    if (made.st_uid, made.st_gid) != (old.st_uid, old.st_gid):
        try:
            os.chown(new, old.st_uid if os.geteuid() == 0 else -1, old.st_gid)
        except PermissionError:
            # What the old group could do must not pass to another group.
            mode &= ~stat.S_IRWXG
    new.chmod(mode)
