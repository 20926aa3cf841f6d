"""Write output files atomically, and never replace a user's file unasked."""

from __future__ import annotations

import glob
import os
import re
import shlex
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path

from calkb.errors import InvalidDatabase, OutputExists, Unavailable, WriteFailed

PathLike = str | os.PathLike[str]


def paths_in(given: PathLike | Iterable[PathLike]) -> list[str]:
    """One path or several."""
    if isinstance(given, str | os.PathLike):
        return [os.fspath(given)]
    return [os.fspath(path) for path in given]


def command_line(*words: PathLike) -> str:
    """A command for the user to paste into their shell. Windows knows only double quotes."""
    texts = [os.fspath(word) for word in words]
    if sys.platform != "win32":
        return shlex.join(texts)
    return " ".join(text if re.fullmatch(r"[\w\\/:.-]+", text) else f'"{text}"' for text in texts)


def require_extra(extra: str, module: str, purpose: str) -> None:
    if find_spec(module) is None:
        from importlib.metadata import PackageNotFoundError, requires

        # calkb itself is on no package index, so the advice names what the extra stands for.
        try:
            listed = [
                line.partition(";")[0].strip()
                for line in requires("calkb") or ()
                if line.endswith(f'extra == "{extra}"')
            ]
        except PackageNotFoundError:
            listed = []
        install = command_line(sys.executable, "-m", "pip", "install", *(listed or [module]))
        raise Unavailable(f"{purpose} needs calkb's extra `{extra}`. Run: {install}")


@contextmanager
def translating_write_errors(path: PathLike) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise WriteFailed(f"{path} could not be written: {error.strerror or error.__cause__ or error}.") from None


def same_file(one: PathLike, other: PathLike) -> bool:
    """Like `os.path.samefile`, but safe on network file systems that give every file the inode 0."""
    try:
        return os.path.realpath(one) == os.path.realpath(other) or bool(
            os.stat(one).st_ino and os.path.samefile(one, other)
        )
    except OSError:
        return False


def _is_catalog(path: Path) -> bool:
    from calkb.files.databases import CATALOG_ID, identify

    with suppress(InvalidDatabase):
        return identify(path)[0] == CATALOG_ID
    return False


def check_output(path: PathLike, overwrite: bool, inputs: Iterable[PathLike] = ()) -> None:
    with translating_write_errors(path):
        target = Path(path)
        if not target.parent.is_dir():
            raise WriteFailed(f"{path} cannot be written: the folder {target.parent} does not exist.")
        if not target.exists():
            return
        if not target.is_file():
            raise WriteFailed(f"{path} cannot be written: it is not a regular file.")
        if any(same_file(target, source) for source in inputs):
            raise OutputExists(f"{path} is the input itself. Choose another output name.")
        if _is_catalog(target):
            raise OutputExists(f"{path} is a catalog or audit database, which no output replaces. Choose another name.")
    if not overwrite:
        raise OutputExists(f"{path} exists and is kept. Give `overwrite=True` to replace it.")


def sync(path: PathLike) -> None:
    descriptor = os.open(path, os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def atomic_output(
    path: PathLike, overwrite: bool, inputs: Iterable[PathLike] = (), sidecars: Iterable[str] = ()
) -> Iterator[Path]:
    """Yields a hidden path beside `path` to write to. It takes the final name only when it is on disk.

    `sidecars` are endings of files that describe the old content. They go with it.
    """
    check_output(path, overwrite, inputs)
    target = Path(path).resolve()
    prefix = f".{target.name[:100]}."
    draft = target.with_name(f"{prefix}{os.urandom(4).hex()}.part")
    try:
        with translating_write_errors(path):
            draft.touch(exist_ok=False)
            yield draft
            sync(draft)
            check_output(path, overwrite)
            with _removing(Path(f"{name}{ending}") for ending in sidecars for name in (os.fspath(path), target)):
                os.replace(draft, target)
    finally:
        with suppress(OSError):
            draft.unlink()
    if len(target.name) <= 100:
        for abandoned in target.parent.glob(f"{glob.escape(prefix)}{'[0-9a-f]' * 8}.part"):  # left by a killed run
            shutil.rmtree(f"{abandoned}.d", ignore_errors=True)
            with suppress(OSError):
                abandoned.unlink()


@contextmanager
def _removing(paths: Iterable[Path]) -> Iterator[None]:
    """Set these files aside, and delete them once the block has succeeded. If it fails, they are put back."""
    set_aside = {}
    try:
        for path in filter(os.path.lexists, paths):
            hidden = path.with_name(f".{path.name[:100]}.{os.urandom(4).hex()}.old")
            os.rename(path, hidden)
            set_aside[path] = hidden
        yield
    except BaseException:
        for path, hidden in set_aside.items():
            os.rename(hidden, path)
        raise
    for hidden in set_aside.values():
        with suppress(OSError):
            hidden.unlink()


@contextmanager
def scratch_folder(draft: Path) -> Iterator[Path]:
    """A temporary folder beside a draft, on the same disk. It is removed as drafts are."""
    folder = Path(f"{draft}.d")
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
