"""Synthetic ASAR products and XCA files, from the format descriptions. Nothing here imports calkb.

The satellite climbs along the track, so one row of geometry does not fit the whole scene.
"""

import re
import struct

import numpy as np

from tests.support.products import envisat_file, esa_time, pixel_lines

COLUMNS, RECORD_ROWS, EARTH_KM = 401, 10, 6366.3
REFERENCE_ANGLES = {"IS1": 16.7, "IS2": 20.1, "IS3": 25.2, "IS4": 29.5, "IS5": 32.8, "IS6": 35.9, "IS7": 38.3}
POLARISATIONS = ("HH", "VV", "HV", "VH")
EXPONENTS = {"IMS": 3, "APS": 4}
XCA_NAME = "ASA_XCA_AXVIEC20070101_000000_20050101_000000_20090101_000000"


def made_up_gain_db(off_boresight, polarisation, shift_db=0.0):
    return -0.2 * off_boresight**2 + 0.1 * off_boresight - 0.3 * POLARISATIONS.index(polarisation) + shift_db


def orbit_km(row):
    return 7158 + 0.05 * row


def geometry(row, columns, swath):
    """Incidence angle, look angle and range. Columns are even steps along the ground."""
    look = np.radians(REFERENCE_ANGLES.get(swath, 20) - 3)
    first = np.arcsin(orbit_km(0) / EARTH_KM * np.sin(look)) - look
    ground = 1j * EARTH_KM * np.exp(-1j * (first + columns * (1.0 if swath == "WS" else 0.22) / EARTH_KM))
    ray = 1j * orbit_km(row) - ground
    return np.degrees(np.angle(ray / ground)), np.degrees(np.angle(ray / 1j)), np.abs(ray)


def intensity(kind, k, sigma0, row, swath, polarisation):
    incidence, look, slant = geometry(row, np.arange(COLUMNS), swath)
    power = sigma0 * k / np.sin(np.radians(incidence))
    if kind in EXPONENTS:
        gain = 10 ** (made_up_gain_db(look - REFERENCE_ANGLES[swath], polarisation) / 10)
        power *= gain / (slant / 800) ** EXPONENTS[kind]
    return power


def place(row, columns):
    """Latitude and longitude."""
    return 50 + 0.002 * row + 0.0001 * columns, 7 + 0.003 * columns


def _time(row):
    return struct.pack(">iII", 2500, 36000 + int(row) // 100, int(row) % 100 * 10000)


def _grid_record(row, number, swath):
    record, columns = bytearray(521), np.linspace(0, COLUMNS - 1, 11)
    record[13:21] = struct.pack(">II", number, RECORD_ROWS)
    for line, at_time, at_points in ((row, 0, 25), (row + RECORD_ROWS - 1, 267, 279)):
        incidence, _, slant = geometry(line, columns, swath)
        arrays = [(columns + 1).astype(">u4"), (slant / 299792.458 * 2e9).astype(">f4"), incidence.astype(">f4")]
        arrays += [np.round(degrees * 1e6).astype(">i4") for degrees in place(line, columns)]
        record[at_time : at_time + 12] = _time(line)
        record[at_points : at_points + 220] = b"".join(array.tobytes() for array in arrays)
    return record


def _parameters(first_row, rows, constants, is_complex):
    record = bytearray(2009)
    record[121] = record[126] = not is_complex
    record[979:983] = struct.pack(">f", 8e5)
    for index, k in enumerate(constants):
        record[1381 + 8 * index : 1385 + 8 * index] = struct.pack(">f", k)
    for index, row in enumerate(np.linspace(first_row, first_row + rows - 1, 5).round()):
        record[1765 + 36 * index : 1789 + 36 * index] = _time(row) + struct.pack(
            ">3i", 0, round(orbit_km(row) * 1e5), 0
        )
    return record


def write_asar(
    path,
    kind,
    constants,
    sigma0=(0.5, 0.2),
    swath="IS2",
    rows=40,
    slices=1,
    processed="2010-05-01",
    first_line=1,
    gap=0,
    level="1P",
):
    """`constants` is K by polarisation, and `sigma0` goes in the same order. The pixels have no speckle.

    A `gap` leaves out that many lines of the track after the first two grid records.
    """
    is_complex, per_slice = kind in EXPONENTS, rows // slices
    along = [row + gap * (row >= 2 * RECORD_ROWS) for row in range(rows)]
    numbers = [along[row] + first_line if first_line > 1 or gap else row % per_slice + 1 for row in range(rows)]
    data_sets = {
        "MAIN PROCESSING PARAMS ADS": [
            _parameters(first, per_slice + gap, constants.values(), is_complex) for first in range(0, rows, per_slice)
        ],
        "GEOLOCATION GRID ADS": [_grid_record(along[row], numbers[row], swath) for row in range(0, rows, RECORD_ROWS)],
        "EXTERNAL CALIBRATION": XCA_NAME,
    }
    specific = f'FIRST_LINE_TIME="{esa_time("2006-11-05T10:00:00")}"\nSWATH="{swath:3}"\n'
    for number, ((polarisation, k), truth) in enumerate(zip(constants.items(), sigma0, strict=False), 1):
        pixels = np.sqrt([intensity(kind, k, truth, row, swath, polarisation) for row in along])
        lines = pixel_lines(pixels * np.exp(1j * np.arange(COLUMNS)) if is_complex else pixels.round())
        data_sets[f"MDS{number}"] = [
            _time(along[row]) + struct.pack(">BI", 0, numbers[row]) + line for row, line in enumerate(lines)
        ]
        specific += f'MDS{number}_TX_RX_POLAR="{"/".join(polarisation)}"\n'
    specific += (
        f'SAMPLE_TYPE="{"COMPLEX " if is_complex else "DETECTED"}"\nDATA_TYPE="{"SWORD" if is_complex else "UWORD"}"\n'
        f"RANGE_SPACING=+2.2E+02<m>\nAZIMUTH_SPACING=+2.2E+02<m>\nLINE_LENGTH=+{COLUMNS:05}<samples>\n"
    )
    main = f'PROC_CENTER="PDHS-K"\nPROC_TIME="{esa_time(processed)}"\n'
    path.write_bytes(envisat_file(f"ASA_{kind}_{level}TEST.N1", main, specific, data_sets))
    return path


def write_xca(path, made="2007-01-01", start="2003-01-01", stop="2009-01-01", shift_db=0.0, k=30000.0):
    record = bytearray(26552)
    record[16:752] = np.full(184, k, ">f4").tobytes()
    record[760:788] = np.array([*REFERENCE_ANGLES.values()], ">f4").tobytes()
    gains = np.array([made_up_gain_db(np.linspace(-5, 5, 201), one, shift_db) for one in POLARISATIONS], ">f4")
    record[792 : 792 + 7 * 3216] = gains.tobytes() * 7
    times = dict(zip(("PROC_TIME", "SENSING_START", "SENSING_STOP"), (made, start, stop), strict=True))
    name = "ASA_XCA_AXVIEC" + "_".join(re.sub(r"\D", "", time).ljust(14, "0") for time in times.values())
    main = "".join(f'{key}="{esa_time(time)}"\n' for key, time in times.items())
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(envisat_file(name, main, 'SPH_DESCRIPTOR="ASAR XCA"\n', {"ASAR EXTERNAL CALIBRATION": [record]}))
    return path


def with_made_up_pixels(header, path, rows, value=(30, 40)):
    """A real header, grown into a sparse file of full size in which only `rows` hold anything."""
    data = header.read_bytes()
    descriptor = data[data.index(b'DS_NAME="MDS1    ') :][:280]
    offset, count, size = (
        int(re.search(key + rb"=\+(\d+)", descriptor)[1]) for key in (b"DS_OFFSET", b"NUM_DSR", b"DSR_SIZE")
    )
    with path.open("wb") as file:
        file.write(data[:offset])
        for row in rows:
            file.seek(offset + row % count * size + 17)
            file.write(np.resize(value, (size - 17) // 2).astype(">i2").tobytes())
        file.truncate(offset + count * size)
    return path


def esas_factor_db(header, look_angles):
    data = header.read_bytes()
    start = int(re.search(rb'DS_NAME="MAIN PROC.*?DS_OFFSET=\+(\d+)', data, re.DOTALL)[1])
    (centre,) = struct.unpack_from(">f", data, start + 2009)
    vector = np.frombuffer(data, ">f4", 201, start + 2029)
    return np.interp(look_angles, np.linspace(centre - 5, centre + 5, 201), 10 * np.log10(vector)), start
