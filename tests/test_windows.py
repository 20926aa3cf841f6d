"""What differs on Windows, as far as any platform can test it."""

import shlex
import sqlite3
import sys
from contextlib import closing
from pathlib import Path, PureWindowsPath

import pytest

from calkb import parallel
from calkb.files.databases import read_only_uri
from calkb.files.outputs import command_line


@pytest.mark.parametrize(
    ("path", "uri"),
    [
        (r"\\server\share\a b.db", "file:////server/share/a%20b.db?mode=ro"),
        (r"C:\data\50%#1.db", "file:///C:/data/50%25%231.db?mode=ro"),
    ],
)
def test_a_uri_has_no_host(path, uri):
    assert read_only_uri(PureWindowsPath(path)) == uri


@pytest.mark.skipif(sys.platform == "win32", reason="needs a local path that starts with two slashes")
def test_sqlite_opens_a_uri_of_the_unc_form(tmp_path):
    with closing(sqlite3.connect(path := tmp_path / "a?b #1.db")) as connection:
        connection.execute("PRAGMA user_version = 7")
    with closing(sqlite3.connect(read_only_uri(Path(f"/{path}")), uri=True)) as connection:
        assert connection.execute("PRAGMA user_version").fetchone() == (7,)


def test_a_suggested_command_suits_the_shell(monkeypatch):
    words = [r"C:\Program Files\python.exe", "-m", "pip", "rasterio>=1.4", r"D:\scene"]
    monkeypatch.setattr(sys, "platform", "win32")
    assert command_line(*words) == r'"C:\Program Files\python.exe" -m pip "rasterio>=1.4" D:\scene'
    monkeypatch.setattr(sys, "platform", "linux")
    assert shlex.split(command_line(*words)) == words


def test_a_pool_stays_within_the_limit(monkeypatch):
    sizes = []
    monkeypatch.setattr(parallel, "_process_pool", sizes.append)
    for platform in ("win32", "linux"):
        monkeypatch.setattr(sys, "platform", platform)
        parallel._Processes(100)
    assert sizes == [61, 100]
