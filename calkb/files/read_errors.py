"""Turn errors from reading a file into calkb's own: the file is damaged, or cannot be accessed now."""

from __future__ import annotations

import errno

from calkb.errors import UnreadableProduct

MIB = 1 << 20
# What archives and decompressors raise on damaged input. Their own classes go by module, to spare the imports.
_DAMAGE = (OSError, EOFError, ValueError, OverflowError, RuntimeError, LookupError)
_UNPACKERS = ("zipfile", "tarfile", "zlib", "_lzma", "struct", "pyarrow.lib")


class Inaccessible(UnreadableProduct):
    """The operating system refused or failed. The file may be sound, so it is worth another try."""


class UnsupportedPacking(UnreadableProduct):
    """The file is packed in a way that calkb does not read, and may be sound."""


def printable(name: str) -> str:
    """Escape the bytes in a file name that are not valid text."""
    return name.encode("utf-8", "backslashreplace").decode()


class translating_read_errors:
    """A class, since a scan enters it a dozen times for each product and a generator is slower."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, traceback: object) -> None:
        if error is None:
            return
        # A damaged archive can ask for a seek before its start, which is EINVAL.
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise Inaccessible(f"{printable(self._name)} cannot be read: {error.strerror}.") from None
        if isinstance(error, _DAMAGE) or type(error).__module__ in _UNPACKERS:
            raise UnreadableProduct(printable(f"{self._name} is damaged or cut short: {error}.")) from None
