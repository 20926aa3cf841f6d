import gzip
import io
import os
import shutil
import sys
import tarfile
import threading
import zipfile
from contextlib import contextmanager

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import calkb
from tests.support.cases import STRIDE, WORKED_EXAMPLE, refused
from tests.support.products import write_ceos, write_envisat

PIXELS = np.arange(600).reshape(20, 30) + 200


def gzipped(path):
    target = path.with_name(path.name + ".gz")
    target.write_bytes(gzip.compress(path.read_bytes(), mtime=0))
    path.unlink()
    return target


def renamed(folder, *names):
    for old, new in zip(("LEA_01.001", "VDF_DAT.001", "DAT_01.001"), names, strict=True):
        (folder / old).rename(folder / new)
    return folder


def archived(folder, kind):
    archive = shutil.make_archive(str(folder.parents[2] / "packed"), kind, folder.parents[1])
    return shutil.move(archive, folder.parents[2] / "no-suffix")


PACKAGINGS = {
    "a parent folder": lambda folder: folder.parents[1],
    "the image file": lambda folder: folder / "DAT_01.001",
    "the volume directory": lambda folder: folder / "VDF_DAT.001",
    "lower case": lambda folder: renamed(folder, "lea_01.001", "vdf_dat.001", "dat_01.001") / "lea_01.001",
    "meaningless names": lambda folder: renamed(folder, "a", "b", "c") / "c",
    "gzipped files": lambda folder: max(map(gzipped, list(folder.iterdir()))),
    **{kind: lambda folder, kind=kind: archived(folder, kind) for kind in ("zip", "tar", "gztar", "bztar")},
}


@pytest.mark.parametrize("pack", PACKAGINGS.values(), ids=PACKAGINGS)
def test_every_packaging_gives_the_same_facts_and_pixels(tmp_path, pack):
    folder = write_ceos(tmp_path / "top" / "nested" / "scene", PIXELS)
    (folder / "._LEA_01.001").write_bytes(b"\0\5\x16\7" + bytes(200))
    product, image = calkb.read(folder), calkb.calibrate(folder, adc="on")
    packed = pack(folder)
    assert calkb.read(packed) == product
    assert np.array_equal(calkb.calibrate(packed, adc="on"), image)


@contextmanager
def every_frame_kept():
    """A sampling profiler, such as a Dask worker's, keeps the variables of some calls alive. This keeps them all."""
    frames = []
    setters = {sys.setprofile: sys.getprofile(), threading.setprofile: threading.getprofile()}
    for set_profiler in setters:
        set_profiler(lambda frame, event, _: frames.append(frame) if event == "call" else None)
    try:
        yield
    finally:
        for set_profiler, earlier in setters.items():
            set_profiler(earlier)


@pytest.mark.parametrize("inner", ["zip", "tar", "gztar", "bztar", "xztar"])
@pytest.mark.parametrize("outer", [None, "zip", "tar"])
def test_an_archive_is_read_under_a_profiler(tmp_path, inner, outer):
    folder = write_ceos(tmp_path / "scene", PIXELS)
    image = calkb.calibrate(folder)
    packed = shutil.make_archive(tmp_path / "inner" / "packed", inner, folder)
    if outer:
        packed = shutil.make_archive(tmp_path / "outer", outer, tmp_path / "inner")
    with every_frame_kept():
        found = calkb.calibrate(packed)
    assert np.array_equal(found, image)


def test_a_gzipped_envisat_file_inside_a_zip(tmp_path):
    image = calkb.calibrate(write_envisat(tmp_path / "x.E1", PIXELS))
    with zipfile.ZipFile(tmp_path / "x.zip", "w") as archive:
        archive.write(gzipped(tmp_path / "x.E1"), "x.E1.gz")
    assert np.array_equal(calkb.calibrate(tmp_path / "x.zip"), image)


def test_several_products_are_listed_and_one_file_picks_its_own(tmp_path):
    for name, processed in (("one", "1997-06-02"), ("two", "1999-01-05")):
        renamed(write_ceos(tmp_path, PIXELS, processed=processed), f"{name}.ldr", f"{name}.vdf", f"{name}.dat")
    with refused("unreadable-product", "2 products: .*one.ldr, .*two.ldr"):
        calkb.read(tmp_path)
    resolution = calkb.resolve(tmp_path / "two.dat")
    assert (str(resolution.product.processing_date), resolution.warnings) == ("1999-01-05", ())


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"\x89PNG\r\n" + bytes(900), "holds no CEOS"),
        (b"PK\x03\x04" + bytes(90), "damaged"),
        (b"\x1f\x8b\x08" + bytes(90), "damaged"),
        (b'PRODUCT="SAR_IMP_1P', "cut short"),
        (b'{"mission": ', "not valid JSON"),
        (b'{"mission": ' + b"[" * 100000, "nested too deeply"),
        (b'[{"mission": "ERS-1"}, {}]', "calkb batch"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_foreign_files(tmp_path, content, cause):
    write_ceos(tmp_path)  # a product beside it must not be taken instead
    (tmp_path / "file").write_bytes(content)
    with refused("unreadable-product", cause):
        calkb.read(tmp_path / "file")


def test_missing_and_special_files(tmp_path):
    with refused("unreadable-product", "does not exist"):
        calkb.read(tmp_path / "nothing")
    with refused("unreadable-product", "not a regular file"):
        calkb.read(os.devnull)


def test_a_tar_cut_between_members_is_refused(tmp_path):
    write_ceos(tmp_path / "scene")
    with tarfile.open(tmp_path / "x.tar", "w") as archive:
        archive.add(tmp_path / "scene/LEA_01.001", "LEA_01.001")
        end = archive.offset
    os.truncate(tmp_path / "x.tar", end)
    with refused("unreadable-product", "cut short"):
        calkb.read(tmp_path / "x.tar")


def test_limits(tmp_path):
    with zipfile.ZipFile(tmp_path / "many.zip", "w") as archive:
        for number in range(10001):
            archive.writestr(str(number), b"")
    os.truncate(write_ceos(tmp_path / "big") / "LEA_01.001", 5 << 20)
    huge, long_name = tarfile.TarInfo("huge"), tarfile.TarInfo("name")
    huge.size, long_name.size, long_name.type = 1 << 40, 1 << 30, tarfile.GNUTYPE_LONGNAME
    (tmp_path / "huge.tgz").write_bytes(gzip.compress(huge.tobuf(tarfile.GNU_FORMAT)))
    (tmp_path / "name.tar").write_bytes(long_name.tobuf(tarfile.GNU_FORMAT) + b"x" * (6 << 20))
    (tmp_path / "nested.gz").write_bytes(
        gzip.compress(gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"x")))))
    )
    (tmp_path / "facts.json").write_bytes(b"{" + b" " * (1 << 20) + b"}")
    for path in tmp_path.iterdir():
        with refused("too-large", "limit"):
            calkb.read(path)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (
            '{"Mission": "ers2", "Product Type": "PRI", // typed\r\n"processorVersion": 6.10, "header_k": "N/A",}',
            "utf-16",
        ),
        ('[{"mission": "ERS-2", "product_type": "PRI", "processor_version": "6.10", "latitude": null}]', "utf-8-sig"),
        ('# café\r\n[product]\r\nmission = "ERS-2"\r\nproduct-type = "PRI"\r\nprocessor_version = 6.10', "cp1252"),
    ],
)
def test_fact_files_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "facts.txt").write_bytes(text.encode(encoding))
    assert calkb.read(tmp_path / "facts.txt") == calkb.Product(
        mission="ERS-2", product_type="PRI", processor_version="6.10"
    )


def test_an_answer_can_be_fed_back_and_a_repeated_key_cannot(tmp_path, run):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in WORKED_EXAMPLE.items()]
    (tmp_path / "a.json").write_text(run("resolve", *flags, "--json").stdout)
    assert calkb.read(tmp_path / "a.json") == calkb.Product(**WORKED_EXAMPLE)
    (tmp_path / "a.json").write_text('{"mission": "ERS-1", "mission": "ERS-2"}')
    with refused("invalid-fact", "twice"):
        calkb.read(tmp_path / "a.json")


@pytest.fixture(scope="module")
def fuzz_targets(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fuzz")
    scene = write_ceos(folder / "scene", PIXELS, density=250)
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as archive:
        archive.add(scene, "scene")
    (folder / "x.tar").write_bytes(packed.getvalue())
    archives = [
        folder / os.path.basename(shutil.make_archive(str(folder / "x"), kind, scene)) for kind in ("zip", "gztar")
    ]
    return [*sorted(scene.iterdir()), write_envisat(folder / "x.E1", PIXELS), folder / "x.tar", *archives]


JUNK = st.one_of(
    st.binary(min_size=1, max_size=8),
    st.sampled_from([b"\xff" * 4, bytes(8), b"99999999", b"-1", b"nan ", b"1e999", b"  "]),
)


@settings(max_examples=700 // STRIDE)
@given(st.data())
def test_damaged_files_never_give_a_traceback(fuzz_targets, data):
    path = data.draw(st.sampled_from(fuzz_targets))
    original = path.read_bytes()
    damaged = bytearray(original)
    fields = [index for index, byte in enumerate(original) if byte not in b" \0"]
    for position, junk in data.draw(st.lists(st.tuples(st.sampled_from(fields), JUNK), max_size=4)):
        damaged[position : position + len(junk)] = junk
    path.write_bytes(damaged[: data.draw(st.none() | st.integers(0, len(original)))])
    try:
        assert calkb.explain(path).to_dict()["knowledge_base"]
        assert not np.isinf(calkb.calibrate(path, adc="on")).any()
    except calkb.CalkbError as error:
        assert error.message
    finally:
        path.write_bytes(original)
