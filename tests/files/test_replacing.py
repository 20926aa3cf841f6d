import os

import pytest

from calkb.files.outputs import atomic_output
from tests.support.cases import refused

OLD = {"map.tif": "old", "map.tif.ovr": "overviews", "map.tif.aux.xml": "statistics"}


def replace_map(folder):
    for name, text in OLD.items():
        (folder / name).write_text(text)
    with atomic_output(folder / "map.tif", True, sidecars=(".ovr", ".aux.xml", ".msk")) as draft:
        draft.write_text("new")


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_sidecars_go_with_the_file_that_they_describe(tmp_path):
    replace_map(tmp_path)
    assert contents(tmp_path) == {"map.tif": "new"}


@pytest.mark.parametrize(("step", "locked"), [("replace", ".part"), ("rename", ".aux.xml")])
def test_they_stay_if_it_cannot_be_replaced(tmp_path, monkeypatch, step, locked):
    move = getattr(os, step)

    def move_unless_locked(source, target):
        if str(source).endswith(locked):
            raise PermissionError(13, "It is open in another program")
        move(source, target)

    monkeypatch.setattr(os, step, move_unless_locked)
    with refused("write-failed", "another program"):
        replace_map(tmp_path)
    assert contents(tmp_path) == OLD
