"""A damaged scene is refused, or else comes out exactly as the sound one. All the products are synthetic."""

import bz2
import gzip
import io
import lzma
import random
import tarfile
import zipfile

import numpy as np
import pytest

import calkb
from tests.support.cases import message, refused
from tests.support.products import envisat_bytes, image_file, write_ceos

PIXELS = np.random.default_rng(1).integers(100, 900, (24, 200))
PIXELS[:, -3:] = 0


def zipped(files, method=zipfile.ZIP_STORED):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", method) as archive:
        for name, data in files.items():
            archive.writestr(zipfile.ZipInfo(name), data, method)
    return {"x.zip": packed.getvalue()}


def tarred(files):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as archive:
        for name, data in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    return {"x.tar": packed.getvalue()}


def compressed(files, kind="gz"):
    squeeze = {"gz": lambda data: gzip.compress(data, mtime=0), "bz2": bz2.compress, "xz": lzma.compress}[kind]
    return {f"{name}.{kind}": squeeze(data) for name, data in files.items()}


WITH_CHECKSUM = {
    "gz": compressed,
    "bz2": lambda files: compressed(files, "bz2"),
    "xz": lambda files: compressed(files, "xz"),
    "stored zip": zipped,
    "deflated zip": lambda files: zipped(files, zipfile.ZIP_DEFLATED),
    "tgz": lambda files: compressed(tarred(files)),
    "tar in a zip": lambda files: zipped(tarred(files)),
    "zip in a zip": lambda files: zipped(zipped(files)),
    "gz in a tar": lambda files: tarred(compressed(files)),
}
PACKINGS = {"plain": dict, "tar": tarred, **WITH_CHECKSUM}


@pytest.fixture(params=["ceos", "envisat"])
def files(request, tmp_path):
    """The image comes last."""
    if request.param == "envisat":
        return {"x.E1": envisat_bytes(PIXELS)}
    folder = write_ceos(tmp_path / "sound", PIXELS)
    return {name: (folder / name).read_bytes() for name in ("VDF_DAT.001", "LEA_01.001", "DAT_01.001")}


def saved(folder, files):
    folder.mkdir(exist_ok=True)
    for name, data in files.items():
        (folder / name).write_bytes(data)
    return folder


def reframed(draw, data, start):
    at = draw.choice([draw.randrange(start, len(data)), len(data) - draw.randrange(1, 400)])
    size = draw.choice([1, 2, 3, 12, 412, 417, 512, 834, 4096])
    return draw.choice(
        [
            data[:at] + draw.randbytes(size) + data[at:],
            data[:at] + data[at + size :],
            data[:at] + data[max(start, at - size) :],
            data[:start] + data[start:].replace(b"\n", b"\r\n"),
        ]
    )


def flipped(draw, data):
    at = draw.randrange(len(data))
    return data[:at] + bytes([data[at] ^ 1 << draw.randrange(8)]) + data[at + 1 :]


def assert_refused_or_sound(tmp_path, files, damaged):
    sound, refusals = calkb.calibrate(saved(tmp_path / "sound", files), adc="off"), 0
    for variant in damaged:
        try:
            image = calkb.calibrate(saved(tmp_path / "damaged", variant), adc="off")
        except calkb.CalkbError:
            refusals += 1
        else:
            assert np.array_equal(image, sound, equal_nan=True)
    assert refusals > len(damaged) / 2


@pytest.mark.parametrize("pack", PACKINGS.values(), ids=PACKINGS)
def test_bytes_inserted_dropped_or_repeated_before_packing(tmp_path, files, pack):
    draw, (name, image) = random.Random(2), list(files.items())[-1]
    damaged = [pack(files | {name: reframed(draw, image, len(image) - 24 * 412)}) for _ in range(30)]
    assert_refused_or_sound(tmp_path, files, damaged)


@pytest.mark.parametrize("pack", WITH_CHECKSUM.values(), ids=WITH_CHECKSUM)
def test_damage_under_a_checksum(tmp_path, files, pack):
    draw, packed = random.Random(3), pack(files)
    names = draw.choices(list(packed), [len(data) for data in packed.values()], k=60)
    damaged = [packed | {name: flipped(draw, packed[name])} for name in names[:45]]
    damaged += [packed | {name: reframed(draw, packed[name], 0)} for name in names[45:] if len(packed[name]) > 400]
    assert_refused_or_sound(tmp_path, files, damaged)


def test_a_window_notices_a_shift_in_its_last_line(tmp_path, files):
    name, image = list(files.items())[-1]
    at = len(image) - 19 * 417 - 100
    with refused("unreadable-product", "not where they should be"):
        calkb.sigma0(
            saved(tmp_path / "x", files | {name: image[:at] + b"ab" + image[at:]}), window=(0, 0, 9, 5), adc="off"
        )


@pytest.mark.parametrize(("packing", "says_so"), [("gz", True), ("stored zip", True), ("tgz", False), ("tar", False)])
def test_a_window_short_of_the_checksum_says_so(tmp_path, files, packing, says_so):
    folder = saved(tmp_path / "x", PACKINGS[packing](files))
    assert ("checksum" in message(calkb.sigma0(folder, window=(0, 0, 9, 5)), "advisory")) == says_so
    assert calkb.sigma0(folder, window=(0, 19, 9, 5)).warnings == ()


@pytest.mark.parametrize("edit", ["extra record", "padding"])
def test_tape_copies_are_read(tmp_path, edit):
    folder, image = write_ceos(tmp_path, PIXELS), image_file(PIXELS)
    sound, extra = calkb.calibrate(folder), image[:8] + (360).to_bytes(4) + bytes(348)
    (folder / "DAT_01.001").write_bytes(image + bytes(900) if edit == "padding" else image[:720] + extra + image[720:])
    assert np.array_equal(calkb.calibrate(folder), sound, equal_nan=True)


@pytest.mark.parametrize(("offset", "value", "cause"), [(8, 1, "encrypted"), (10, 9, "Deflate64")])
def test_zips_that_we_cannot_read_are_not_called_damaged(tmp_path, offset, value, cause):
    data = bytearray(zipped({"x.E1": envisat_bytes(PIXELS)})["x.zip"])
    data[data.rindex(b"PK\x01\x02") + offset] = value
    with refused("unreadable-product", cause) as caught:
        calkb.read(saved(tmp_path, {"x.zip": data}) / "x.zip")
    assert "damaged" not in caught.value.message
