"""What calkb keeps in memory between products."""

import gc
import itertools

import numpy as np
import pandas as pd
import pytest

import calkb
from calkb.caches import SHARED_ROOM, Cache, Room
from tests.support.cases import facts

WHOLE = facts("ERS-1 PRI UK-PAF", "1993-03-01", "1992-12-05", processor_version="6.8", replica_power=205229)
WHOLE |= {"latitude": 52.5}
IN_CONFLICT = WHOLE | {"processor": "PGS"}
LEFT_OUT = [(), ("replica_power",), ("processing_date",), ("processing_date", "processor_version")]
PATCHY = [
    {name: value for name, value in product.items() if name not in left_out}
    for product, left_out in itertools.product((WHOLE, IN_CONFLICT), LEFT_OUT)
]
VALUE = {"incidence_angle": 22.5, "tolerance_db": 20}
JOBS = {
    "resolve": lambda: [calkb.resolve(one, tolerance_db=20).to_dict() for one in PATCHY],
    "candidates": lambda: [calkb.candidates(one).to_dict() for one in PATCHY],
    "sigma0": lambda: [calkb.sigma0(one, mean_intensity=9e4, **VALUE).to_dict() for one in PATCHY],
    "array": lambda: [
        calkb.sigma0_array(one, mean_intensity=np.array([9e4, 2e5]), **VALUE).error_low_db.tolist() for one in PATCHY
    ],
    "frame": lambda: calkb.resolve_frame(pd.DataFrame(PATCHY * 2), candidates=True).to_csv(),
}


def test_the_caches_of_a_room_start_afresh_together_and_no_other_does():
    room = Room(100)
    squares = Cache(lambda number: number**2, 30, room)
    texts = Cache(str, lambda _, text: 10 * len(text), room)
    elsewhere = Cache(str, 30, Room(100))
    assert (squares[2], squares[3], texts[1234], elsewhere[1]) == (4, 9, "1234", "1")
    assert (squares, texts) == ({2: 4, 3: 9}, {1234: "1234"})
    assert texts[5] == "5"
    assert (squares, texts, elsewhere) == ({}, {5: "5"}, {1: "1"})
    assert (squares[4], squares[5], squares[6]) == (16, 25, 36)
    assert texts == {5: "5"}


@pytest.mark.parametrize("job", JOBS)
def test_the_answers_are_the_same_if_the_caches_are_emptied_in_the_middle_of_a_job(job, monkeypatch):
    expected = JOBS[job]()
    monkeypatch.setattr(SHARED_ROOM, "most_bytes", 20_000)
    SHARED_ROOM.empty()
    assert JOBS[job]() == expected


@pytest.mark.parametrize("job", JOBS)
def test_neither_a_finished_job_nor_an_emptied_cache_waits_for_the_garbage_collector(job):
    JOBS[job]()
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        JOBS[job]()
        SHARED_ROOM.empty()
        gc.collect()
        left = {type(one) for one in gc.garbage}
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
    assert {kind.__name__ for kind in left if kind.__module__.startswith("calkb")} == set()
