"""Build synthetic product files from the format descriptions. Nothing here imports calkb."""

import struct
from datetime import datetime

import numpy as np

FACTS = {
    "mission": "ERS1",
    "facility": "D-PAF",
    "processor": "VMP",
    "version": "6.8",
    "processed": "1997-06-02",
    "acquired": "1996-04-01T21:40:00",
    "nominal": False,
    "k": None,
    "replica": 205229.0,
    "density": None,
    "latitude": 70.0,
    "incidence": 19.6,
    "range_time_ms": 5.6,
    "orbit_km": 7155.0,
    "corners": (70.0, 10.0, 70.2, 12.5, 71.1, 12.0, 70.9, 9.4),
}


def spacing(is_slc):
    """Range, then azimuth."""
    return (7.904, 3.97) if is_slc else (12.5, 12.5)


def record(sequence, types, length, fields):
    data = bytearray(b" " * length)
    data[:12] = struct.pack(">I4BI", sequence, *types, length)
    for (first, last), value in fields.items():
        size = last - first + 1
        if isinstance(value, float):
            value = f"{value:.7f}".rjust(size)
        elif isinstance(value, int):
            value = str(value).rjust(size)
        if value is not None:
            data[first - 1 : last] = (value if isinstance(value, bytes) else value.encode()).ljust(size)
    assert len(data) == length
    return bytes(data)


def esa_time(text):
    moment = datetime.fromisoformat(text)
    return moment.strftime("%d-%b-%Y %H:%M:%S.%f").upper()


def pixel_lines(pixels):
    if np.iscomplexobj(pixels):
        return [line.tobytes() for line in np.stack([pixels.real, pixels.imag], -1).round().astype(">i2")]
    return [line.tobytes() for line in pixels.astype(">u2")]


def leader_records(shape=(20, 30), is_slc=False, summary=None, general=None, **changes):
    facts = FACTS | changes
    acquired = datetime.fromisoformat(facts["acquired"])
    seconds = acquired.hour * 3600 + acquired.minute * 60 + acquired.second
    # Only the third of five state vectors, the one nearest in time, has the right radius.
    vectors = {
        (387 + 132 * index + 22 * axis, 408 + 132 * index + 22 * axis): (facts["orbit_km"] + 40 * (index - 2))
        * 1e3
        * share
        for index in range(5)
        for axis, share in enumerate((0.6, 0.0, -0.8))
    }
    return [
        record(1, (63, 192, 18, 18), 720, {(17, 28): "CEOS-SAR-CCT", (49, 64): "ERS.SAR.LEAD"}),
        record(
            2,
            (10, 10, 31, 20),
            1886,
            {
                (69, 100): f"{acquired:%Y%m%d%H%M%S}000",
                (117, 132): facts["latitude"],
                (397, 412): facts["mission"],
                (1047, 1062): facts["facility"],
                (1063, 1070): facts["processor"],
                (1071, 1078): facts["version"],
                (1111, 1142): "SAR SINGLE LOOK COMPLEX IMAGE" if is_slc else "SAR PRECISION IMAGE",
                (1687, 1702): spacing(is_slc)[1],
                (1703, 1718): spacing(is_slc)[0],
                (1719, 1734): "NOMINAL CHIRP" if facts["nominal"] else "EXTRACTED CHIRP",
                (1767, 1782): facts["range_time_ms"],
                (1815, 1838): esa_time(facts["acquired"])[:24],
                (1839, 1862): esa_time(facts["acquired"])[:24],
            }
            | (summary or {}),
        ),
        record(
            3,
            (10, 20, 31, 20),
            1620,
            {(61, 76): shape[1], (77, 92): shape[0]}
            | {(1073 + 16 * index, 1088 + 16 * index): value for index, value in enumerate(facts["corners"])},
        ),
        record(
            4,
            (10, 30, 31, 20),
            1046,
            {(141, 144): 5, (145, 148): acquired.year, (149, 152): acquired.month, (153, 156): acquired.day}
            | {(161, 182): seconds - 8.5, (183, 204): 4.0}
            | facts.get("platform", vectors),
        ),
        record(
            5,
            (10, 200, 31, 50),
            12288,
            {
                (13, 76): "FACILITY RELATED DATA RECORD [ESA GENERAL TYPE]",
                (567, 582): facts["replica"] and float(facts["replica"]),
                (583, 598): facts["incidence"],
                (663, 678): facts["k"] and float(facts["k"]),
            }
            | (general or {}),
        ),
        record(
            6,
            (10, 200, 31, 50),
            12288,
            {
                (13, 76): "FACILITY RELATED DATA RECORD [ESA PCS QUALITY TYPE]",
                (123, 146): esa_time(facts["processed"])[:24],
                (3449, 3452): struct.pack("<i", round((facts["density"] or 0) * 1000)),
            },
        ),
    ]


def volume_directory(made, day):
    return record(1, (192, 192, 18, 18), 360, {(113, 120): day}) + record(2, (18, 63, 18, 18), 360, {(57, 116): made})


def image_file(pixels, prefix=0, suffix=0):
    rows, columns = pixels.shape
    size = 4 if np.iscomplexobj(pixels) else 2
    length = 12 + prefix + columns * size + suffix
    fields = {
        (17, 28): "CEOS-SAR-CCT",
        (181, 186): rows,
        (187, 192): length,
        (217, 220): 8 * size,
        (221, 224): 1,
        (225, 228): size,
        (233, 236): 1,
        (237, 244): rows,
        (245, 248): 0,
        (249, 256): columns,
        (257, 260): 0,
        (261, 264): 0,
        (265, 268): 0,
        (269, 272): "BSQ",
        (273, 274): 1,
        (275, 276): 1,
        (277, 280): prefix,
        (281, 288): columns * size,
        (289, 292): suffix,
        (401, 428): "COMPLEX INTEGER" if size == 4 else "UNSIGNED INTEGER",
        (429, 432): "CI*4" if size == 4 else "IU2",
    }
    lines = (
        struct.pack(">I4BI", number, 50, 11, 31, 20, length) + b"\x7f" * prefix + line + b"\x7f" * suffix
        for number, line in enumerate(pixel_lines(pixels), 2)
    )
    return record(1, (63, 192, 18, 18), max(720, length), fields) + b"".join(lines)


def write_ceos(folder, pixels=None, prefix=0, suffix=0, **changes):
    """Without pixels, it is a header-only PRI."""
    folder.mkdir(parents=True, exist_ok=True)
    processed = (FACTS | changes)["processed"]
    shape = {} if pixels is None else {"shape": pixels.shape, "is_slc": np.iscomplexobj(pixels)}
    (folder / "LEA_01.001").write_bytes(b"".join(leader_records(**shape, **changes)))
    (folder / "VDF_DAT.001").write_bytes(
        volume_directory(f"GENERATED AT X  {esa_time(processed)}", processed.replace("-", ""))
    )
    if pixels is not None:
        (folder / "DAT_01.001").write_bytes(image_file(pixels, prefix, suffix))
    return folder


def envisat_bytes(pixels, **changes):
    facts = FACTS | {"k": 666110.0} | changes
    rows, columns = pixels.shape
    is_slc = np.iscomplexobj(pixels)
    parameters, chirp, grid = bytearray(2009), bytearray(1483), bytearray(521)
    parameters[121], parameters[122], parameters[126] = not is_slc, not facts["nominal"], not is_slc
    parameters[1381:1385] = struct.pack(">f", facts["k"])
    chirp[35:39] = struct.pack(">f", 10 * np.log10(facts["replica"]))
    chirp[43:55] = facts.get("chirp_verdict", bytes(12))
    grid[13:21] = struct.pack(">II", 1, rows)
    samples = np.linspace(1, columns, 11).round()
    for start, north in ((25, 0.0), (279, 0.9)):
        arrays = (
            samples.astype(">u4"),
            np.full(11, facts["range_time_ms"] * 1e6, ">f4"),
            np.full(11, facts["incidence"], ">f4"),
            np.round((facts["latitude"] + north + np.linspace(-0.1, 0.1, 11)) * 1e6).astype(">i4"),
            np.round(np.linspace(10, 12.5, 11) * 1e6).astype(">i4"),
        )
        grid[start : start + 220] = b"".join(array.tobytes() for array in arrays)
    lines = [bytes(13) + struct.pack(">I", number) + line for number, line in enumerate(pixel_lines(pixels), 1)]
    data_sets = {
        "MAIN PROCESSING PARAMS ADS": [parameters],
        "CHIRP PARAMS ADS": [chirp],
        "GEOLOCATION GRID ADS": [grid],
        "MDS1": lines,
    }
    specific = (
        f'FIRST_LINE_TIME="{esa_time(facts["acquired"])}"\nSAMPLE_TYPE="{"COMPLEX " if is_slc else "DETECTED"}"\n'
        f"RANGE_SPACING={spacing(is_slc)[0]:+.8E}<m>\nAZIMUTH_SPACING={spacing(is_slc)[1]:+.8E}<m>\n"
        f'LINE_LENGTH=+{columns:05}<samples>\nDATA_TYPE="{"SWORD" if is_slc else "UWORD"}"\n'
    )
    name = f"SAR_IM{'S' if is_slc else 'P'}_1PTEST.E{facts['mission'][-1]}"
    main = f'PROC_CENTER="{facts["facility"]}"\nPROC_TIME="{esa_time(facts["processed"])}"\n'
    return envisat_file(name, main, specific, data_sets | facts.get("data_sets", {}))


def envisat_file(product, main, specific, data_sets):
    """A data set is a list of records, or the name of another file."""
    specific_size = len(specific) + 280 * len(data_sets)
    offset, body = 1247 + specific_size, b""
    for name, content in data_sets.items():
        file, records = (content, []) if isinstance(content, str) else ("", content)
        data, kind = b"".join(records), "R" if file else "M" if name in ("MDS1", "MDS2") else "A"
        specific += (
            f'DS_NAME="{name:28}"\nDS_TYPE={kind}\nFILENAME="{file:62}"\n'
            f"DS_OFFSET=+{offset + len(body) if data else 0:020}<bytes>\nDS_SIZE=+{len(data):020}<bytes>\n"
            f"NUM_DSR=+{len(records):010}\nDSR_SIZE=+{len(data) // max(len(records), 1):010}<bytes>\n{'':32}\n"
        )
        body += data
    main = (
        f'PRODUCT="{product}"\n{main}SOFTWARE_VER="ASAR/5.00P01"\n'
        f"SPH_SIZE=+{specific_size:010}<bytes>\nNUM_DSD=+{len(data_sets):010}\nDSD_SIZE=+0000000280<bytes>\n"
    )
    return (main.ljust(1246) + "\n" + specific).encode() + body


def write_envisat(path, pixels, **changes):
    path.write_bytes(envisat_bytes(pixels, **changes))
    return path
