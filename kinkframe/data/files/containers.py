"""A file's bytes, whether they are on disk, compressed, in an archive or from a pipe."""

import bz2
import contextlib
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import attrs

from kinkframe._optional import optional
from kinkframe.errors import DataError


def _open_zstd(stream: IO[bytes]) -> Any:
    return optional("pyarrow", "Reading zstd").CompressedInputStream(stream, "zstd")


_COMPRESSIONS: dict[str, tuple[bytes, Callable[[Any], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bz2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
    "zstd": (rb"\x28\xb5\x2f\xfd", _open_zstd),
}
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


@attrs.frozen
class File:
    """A file to read.

    ``content`` holds what came from a pipe, which can be read only once. ``member`` is the file's
    name inside a zip archive. ``partition`` has the columns that its folders' names give.
    """

    path: Path
    content: bytes | None = attrs.field(default=None, repr=False)
    member: str | None = None
    partition: dict[str, str] = attrs.Factory(dict)

    def __str__(self) -> str:
        return f"{self.member} in {self.path}" if self.member else str(self.path)

    @property
    def is_on_disk(self) -> bool:
        """Whether ``path`` names this file itself, so that a library can open it."""
        return self.content is None and self.member is None

    @property
    def compression(self) -> str | None:
        """The name of the compression, from the first bytes."""
        with self._stored() as stream:
            head = stream.read(10)
        return next((n for n, (start, _) in _COMPRESSIONS.items() if re.match(start, head)), None)

    @contextlib.contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Open a stream of the uncompressed bytes."""
        compression = self.compression
        with self._stored() as stream:
            if compression is None:
                yield stream
                return
            with (
                self._damage_explained(compression),
                _COMPRESSIONS[compression][1](stream) as inner,
            ):
                yield inner

    def read(self, limit: int | None = None) -> bytes:
        """Return the uncompressed bytes, or the first so many."""
        with self.open() as stream:
            return stream.read() if limit is None else stream.read(limit)

    def seekable(self) -> Path | io.BytesIO:
        """Return what a library that moves about in a file can open."""
        return self.path if self.is_on_disk and not self.compression else io.BytesIO(self.read())

    def archived_names(self) -> list[str]:
        """List the files in a zip archive, without those that operating systems add."""
        with self._damage_explained("zip"), zipfile.ZipFile(self.seekable()) as archive:
            names = [entry.filename for entry in archive.infolist() if not entry.is_dir()]
        return [name for name in names if not re.search(r"(^|/)(\.|__MACOSX/)", name)]

    @contextlib.contextmanager
    def _stored(self) -> Iterator[IO[bytes]]:
        with contextlib.ExitStack() as stack:
            stream: IO[bytes]
            try:
                stream = self.path.open("rb") if self.content is None else io.BytesIO(self.content)
            except (OSError, ValueError) as error:
                said = getattr(error, "strerror", error)
                raise DataError(f"{self} cannot be opened: {said}. Check the path.") from error
            stack.enter_context(stream)
            if self.member:
                stack.enter_context(self._damage_explained("zip"))
                try:
                    stream = stack.enter_context(zipfile.ZipFile(stream).open(self.member))
                except RuntimeError as error:
                    raise DataError(
                        f"{self} has a password, or a compression that kinkframe does not read. "
                        "Unpack it first."
                    ) from error
            yield stream

    @contextlib.contextmanager
    def _damage_explained(self, packing: str) -> Iterator[None]:
        try:
            yield
        except _DAMAGE as error:
            raise DataError(
                f"{self} is a truncated or damaged {packing} file. Fetch or save it again."
            ) from error
