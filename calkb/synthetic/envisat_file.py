"""Write a synthetic scene in Envisat format."""

from __future__ import annotations

import struct
from collections.abc import Iterator

import numpy as np

from calkb.facts.numbers import decibels
from calkb.products import envisat
from calkb.radiometry.geometry import LIGHT_KM_PER_MS
from calkb.synthetic.ceos_files import esa_time
from calkb.synthetic.scene import SyntheticScene

_DESCRIPTOR_BYTES = 280


def _lines(lines: list[str], length: int) -> bytes:
    return ("".join(f"{line}\n" for line in lines).ljust(length - 1) + "\n").encode("ascii", "replace")


def _grid_record(scene: SyntheticScene, first_row: int, last_row: int) -> bytes:
    record = bytearray(521)
    columns = np.linspace(0, scene.facts["columns"] - 1, 11).round().astype(int)
    geometry = scene.geometry(columns)
    struct.pack_into(">II", record, 13, first_row + 1, last_row - first_row + 1)
    for offset, row in ((25, first_row), (279, last_row)):
        latitude, longitude = (np.round(angle * 1e6).astype(int) for angle in scene.place(columns, row))
        nanoseconds = geometry.slant_range_km * 2e6 / LIGHT_KM_PER_MS
        struct.pack_into(
            ">11I22f22i", record, offset, *columns + 1, *nanoseconds, *geometry.incidence_angle, *latitude, *longitude
        )
    return bytes(record)


def _annotations(scene: SyntheticScene) -> dict[str, list[bytes]]:
    facts = scene.facts
    parameters, chirp = bytearray(2009), bytearray(1483)
    parameters[121] = parameters[126] = not scene.is_complex
    parameters[122] = not facts["nominal_replica"]
    struct.pack_into(">f", parameters, 1381, facts.get("header_k", scene.resolution.k))
    struct.pack_into(">f", chirp, 35, decibels(facts["replica_power"]))
    half = facts["rows"] // 2
    grid = [_grid_record(scene, 0, half - 1), _grid_record(scene, half, facts["rows"] - 1)]
    return {envisat.PARAMETERS: [bytes(parameters)], envisat.CHIRP: [bytes(chirp)], envisat.GRID: grid}


def product(scene: SyntheticScene) -> Iterator[bytes]:
    facts, annotations = scene.facts, _annotations(scene)
    specific = _lines(
        [
            'SPH_DESCRIPTOR="SYNTHETIC SCENE, NOT ERS DATA"',
            f'FIRST_LINE_TIME="{esa_time(facts["acquisition_time"])}"',
            f'SAMPLE_TYPE="{"COMPLEX " if scene.is_complex else "DETECTED"}"',
            f"RANGE_SPACING={facts['range_spacing_m']:+.8E}<m>",
            f"AZIMUTH_SPACING={facts['azimuth_spacing_m']:+.8E}<m>",
            f"LINE_LENGTH={facts['columns']:+06}<samples>",
            f'DATA_TYPE="{"SWORD" if scene.is_complex else "UWORD"}"',
        ],
        400,
    )
    sizes = {name: (len(records), len(records[0])) for name, records in annotations.items()}
    sizes["MDS1"] = facts["rows"], envisat.LINE_PREFIX + facts["columns"] * (4 if scene.is_complex else 2)
    specific_bytes = len(specific) + _DESCRIPTOR_BYTES * len(sizes)
    offset, descriptors = envisat.MAIN_HEADER_BYTES + specific_bytes, []
    for name, (count, size) in sizes.items():
        fields = [
            f'DS_NAME="{name:28}"',
            f"DS_TYPE={'M' if name == 'MDS1' else 'A'}",
            f'FILENAME="{"":62}"',
            f"DS_OFFSET={offset:+021}<bytes>",
            f"DS_SIZE={count * size:+021}<bytes>",
            f"NUM_DSR={count:+011}",
            f"DSR_SIZE={size:+011}<bytes>",
        ]
        descriptors.append(_lines(fields, _DESCRIPTOR_BYTES))
        offset += count * size
    main = [
        f'PRODUCT="SAR_IM{"S" if scene.is_complex else "P"}_1P_SYNTHETIC.E{facts["mission"][-1]}"',
        f'PROC_CENTER="{facts["facility"]}"',
        f'PROC_TIME="{esa_time(facts["processing_date"])}"',
        f'SOFTWARE_VER="{facts["processor_version"]}"',
        f"TOT_SIZE={offset:+021}<bytes>",
        f"SPH_SIZE={specific_bytes:+011}<bytes>",
        f"NUM_DSD={len(sizes):+011}",
        f"DSD_SIZE={_DESCRIPTOR_BYTES:+011}<bytes>",
    ]
    yield from (_lines(main, envisat.MAIN_HEADER_BYTES), specific, *descriptors)
    yield from (record for records in annotations.values() for record in records)
    yield from (struct.pack(">13xI", number) + line for number, line in enumerate(scene.lines(), 1))
