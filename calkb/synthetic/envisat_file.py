"""Write a synthetic scene in Envisat format."""

from __future__ import annotations

import math
import struct
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from calkb.facts.numbers import decibels
from calkb.facts.vocabulary import FACTS
from calkb.products.envisat import LINE_PREFIX, LONG_PARAMETERS_BYTES
from calkb.products.envisat_headers import CHIRP, GRID, MAIN_HEADER_BYTES, MJD2000, PARAMETERS
from calkb.products.reading import reading_of
from calkb.radiometry.derived_values import LIGHT_KM_PER_MS
from calkb.radiometry.swath import linear
from calkb.synthetic.ceos_files import esa_time
from calkb.synthetic.scene import SyntheticScene

_DESCRIPTOR_BYTES = 280
_GRID_RECORD_M = 25_000


def _lines(lines: list[str], length: int) -> bytes:
    return ("".join(f"{line}\n" for line in lines).ljust(length - 1) + "\n").encode("ascii", "replace")


def _time(scene: SyntheticScene, seconds: float) -> bytes:
    since = scene.orbit.time(seconds) - MJD2000
    return struct.pack(">iII", since.days, since.seconds, since.microseconds)


def _grid_record(scene: SyntheticScene, first_row: int, last_row: int) -> bytes:
    record = bytearray(521)
    columns = np.linspace(0, scene.facts["columns"] - 1, 11).round().astype(int)
    geometry = scene.geometry(columns)
    struct.pack_into(">II", record, 13, first_row + 1, last_row - first_row + 1)
    for time_offset, offset, row in ((0, 25, first_row), (267, 279, last_row)):
        record[time_offset : time_offset + 12] = _time(scene, row * scene.orbit.seconds_per_row)
        latitude, longitude = (np.round(angle * 1e6).astype(int) for angle in scene.orbit.place(columns, row))
        nanoseconds = geometry.slant_range_km * 2e6 / LIGHT_KM_PER_MS
        struct.pack_into(
            ">11I22f22i", record, offset, *columns + 1, *nanoseconds, *geometry.incidence_angle, *latitude, *longitude
        )
    return bytes(record)


def _polarisations(scene: SyntheticScene) -> list[str]:
    first = scene.facts.get("polarisation", "VV")
    if not FACTS["product_type"].is_in("dual", scene.facts["product_type"]):
        return [first]
    return [first, {"HH": "HV", "VV": "VH", "HV": "HH", "VH": "VV"}[first]]


def _parameters_record(scene: SyntheticScene) -> bytes:
    facts = scene.facts
    own = reading_of(scene.resolution.product).own_factors
    record = bytearray(LONG_PARAMETERS_BYTES if own else 2009)
    record[121] = record[126] = not scene.is_complex
    record[122] = facts.get("nominal_replica") is False
    struct.pack_into(">f", record, 979, 1000 * (scene.resolution.get("reference_slant_range_km") or 0))
    for index in range(len(_polarisations(scene))):
        struct.pack_into(">f", record, 1381 + 8 * index, facts.get("header_k", scene.resolution.k))
    for index, (seconds, position, velocity) in enumerate(scene.orbit.state_vectors()):
        numbers = np.rint([*position * 100, *velocity * 1e5]).astype(int)
        struct.pack_into(">12s6i", record, 1765 + 36 * index, _time(scene, seconds), *numbers)
    if own:
        struct.pack_into(">f", record, 2009, (own.first_angle + own.last_angle) / 2)
        for offset, factors in ((2029, own.sigma0_db), (6049, own.gamma0_db)):
            struct.pack_into(f">{len(factors)}f", record, offset, *linear(np.array(factors)))
    return bytes(record)


def _annotations(scene: SyntheticScene) -> dict[str, list[bytes]]:
    chirp = bytearray(1483)
    rows = scene.facts["rows"]
    struct.pack_into(">f", chirp, 35, decibels(scene.facts.get("replica_power", 1)))
    count = 2 * min(math.ceil(rows * scene.facts["azimuth_spacing_m"] / _GRID_RECORD_M / 2), rows // 4)
    grid = [_grid_record(scene, rows * at // count, rows * (at + 1) // count - 1) for at in range(count)]
    return {PARAMETERS: [_parameters_record(scene)], CHIRP: [bytes(chirp)], GRID: grid}


def _product_name(scene: SyntheticScene) -> str:
    mission = scene.facts["mission"]
    kind = FACTS["product_type"]
    is_ers = mission in FACTS["mission"].values
    name = next(
        one for one in kind.spellings[scene.facts["product_type"]] if one.startswith("SAR_" if is_ers else "ASA_")
    )
    return f"{name}_SYNTHETIC.{f'E{mission[-1]}' if is_ers else 'N1'}"


def product(scene: SyntheticScene) -> Iterator[bytes]:
    facts = scene.facts
    annotations = _annotations(scene)
    polarisations = _polarisations(scene)
    specific = _lines(
        [
            'SPH_DESCRIPTOR="SYNTHETIC SCENE, NOT ESA DATA"',
            f'FIRST_LINE_TIME="{esa_time(facts["acquisition_time"])}"',
            f'SWATH="{facts.get("swath", "IS2"):3}"',
            f'SAMPLE_TYPE="{"COMPLEX " if scene.is_complex else "DETECTED"}"',
            *(f'MDS{number}_TX_RX_POLAR="{"/".join(one)}"' for number, one in enumerate(polarisations, 1)),
            f"RANGE_SPACING={facts['range_spacing_m']:+.8E}<m>",
            f"AZIMUTH_SPACING={facts['azimuth_spacing_m']:+.8E}<m>",
            f"LINE_LENGTH={facts['columns']:+06}<samples>",
            f'DATA_TYPE="{"SWORD" if scene.is_complex else "UWORD"}"',
        ],
        400,
    )
    sizes = {name: (len(records), len(records[0])) for name, records in annotations.items()}
    for number in range(1, len(polarisations) + 1):
        sizes[f"MDS{number}"] = facts["rows"], LINE_PREFIX + facts["columns"] * (4 if scene.is_complex else 2)
    specific_bytes = len(specific) + _DESCRIPTOR_BYTES * len(sizes)
    offset = MAIN_HEADER_BYTES + specific_bytes
    descriptors = []
    for name, (count, size) in sizes.items():
        fields = [
            f'DS_NAME="{name:28}"',
            f"DS_TYPE={'M' if name.startswith('MDS') else 'A'}",
            f'FILENAME="{"":62}"',
            f"DS_OFFSET={offset:+021}<bytes>",
            f"DS_SIZE={count * size:+021}<bytes>",
            f"NUM_DSR={count:+011}",
            f"DSR_SIZE={size:+011}<bytes>",
        ]
        descriptors.append(_lines(fields, _DESCRIPTOR_BYTES))
        offset += count * size
    main = [
        f'PRODUCT="{_product_name(scene)}"',
        f'PROC_CENTER="{facts["facility"]}"',
        f'PROC_TIME="{esa_time(facts["processing_date"])}"',
        f'SOFTWARE_VER="ASAR/{facts["processor_version"].removeprefix("ASAR/")}"',
        f"TOT_SIZE={offset:+021}<bytes>",
        f"SPH_SIZE={specific_bytes:+011}<bytes>",
        f"NUM_DSD={len(sizes):+011}",
        f"DSD_SIZE={_DESCRIPTOR_BYTES:+011}<bytes>",
    ]
    yield from (_lines(main, MAIN_HEADER_BYTES), specific, *descriptors)
    yield from (record for records in annotations.values() for record in records)
    for index in range(len(polarisations)):
        lines = replace(scene, seed=scene.seed + index).lines()
        yield from (struct.pack(">13xI", number) + line for number, line in enumerate(lines, 1))
