"""The facts of an ERS or ASAR product in Envisat format (.E1, .E2, .N1)."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import IO, NamedTuple

from calkb.errors import CalkbError, UnreadableProduct, UnsupportedProduct, WarningCode, shown
from calkb.facts.kinds import LONGEST_LABEL, normalised
from calkb.facts.numbers import decibels
from calkb.facts.vocabulary import FACTS, latest_facts
from calkb.files.archives import HEADER_BYTES, Failed, Found, Walker
from calkb.files.members import Member
from calkb.files.read_errors import MIB, translating_read_errors
from calkb.products.annotations import OwnFactors
from calkb.products.envisat_geometry import TIE_POINTS, Track
from calkb.products.envisat_headers import CHIRP, GRID, MAGIC, PARAMETERS, EnvisatImage, Headers, shortest
from calkb.products.reading import Origin, Reading
from calkb.records.run import InputFile

LINE_PREFIX = 17
LONG_PARAMETERS_BYTES = 10_069
VECTOR_POINTS = 201
VECTOR_REACH_DEGREES = 5
_KEYWORDS = {
    "facility": "PROC_CENTER",
    "processor_version": "SOFTWARE_VER",
    "processing_date": "PROC_TIME",
    "acquisition_time": "FIRST_LINE_TIME",
    "range_spacing_m": "RANGE_SPACING",
    "azimuth_spacing_m": "AZIMUTH_SPACING",
    "columns": "LINE_LENGTH",
}
_CHIRP_FLAG = 21
_QUALITY_FLAGS = {
    15: "its raw data had gaps",
    16: "many lines of its raw data were missing",
    _CHIRP_FLAG: "a chirp failed its checks",
}
_SLICES_DIFFER_DB = 0.1
_MOST_MIB_TO_A_CHECKSUM = 64


class _Part(NamedTuple):
    member: Member
    reading: Reading


class EnvisatFormat:
    def recognises(self, head: bytes) -> bool:
        return head.startswith(MAGIC)

    def read_headers(self, file: Found, walker: Walker) -> _Part:
        try:
            with translating_read_errors(file.member.name):
                reading, length = _read_file(*file)
                _read_on_to_a_checksum(reading, file)
        except CalkbError as problem:
            reading = Reading(file.member.name, problem=problem)
            length = HEADER_BYTES // 8
        walker.spend_header_bytes(length)
        return _Part(file.member, reading)

    def damaged_part(self, file: Found | Failed) -> _Part | None:
        return _Part(file.member, Reading(file.member.name, problem=file.error)) if isinstance(file, Failed) else None

    def assemble(self, parts: list[_Part]) -> Iterator[Reading]:
        return (reading.made_of(member) for member, reading in parts)


def _read_on_to_a_checksum(reading: Reading, file: Found) -> None:
    """Read on to the next checksum, so that damaged compression is reported rather than its garbled headers."""
    is_bzip2 = ("bz2",) in file.member.steps
    is_garbled = "mission" not in reading.facts or reading.damaged
    if is_bzip2 or (is_garbled and file.member.has_unread_checksum):
        for _ in range(_MOST_MIB_TO_A_CHECKSUM if is_garbled or reading.problem else 1):
            file.stream.read(MIB)


def _read_file(member: Member, stream: IO[bytes], head: bytes) -> tuple[Reading, int]:
    """The reading, and the number of bytes that it took."""
    headers = Headers(member, stream, head)
    reading = Reading(member.name)
    if is_supported := _identify(reading, headers):
        headers.read_specific_header()
    for fact, keyword in _KEYWORDS.items():
        text, origin = headers.keyword(keyword)
        reading.parse(fact, text or None, origin)
    if is_supported:
        reading = _read_annotations(reading, headers)
    reading.inputs = (InputFile.of(member.base_name, headers.all_annotations()),)
    return reading, len(headers.data)


def _identify(reading: Reading, headers: Headers) -> bool:
    name, origin = headers.keyword("PRODUCT")
    kind = name[:10]
    ending = name.rpartition(".")[2]
    if kind.startswith("ASA_"):
        ending = "N1"
    elif ending == "N1":  # another of Envisat's instruments
        ending = ""
    mission = FACTS["mission"].canonical(ending)
    product_type = FACTS["product_type"].canonical(kind)
    reading.keep("product_type", product_type if product_type in FACTS["product_type"].usable else kind, origin)
    if mission and "_XCA_" not in kind:
        reading.keep("mission", mission, origin)
        _read_processor(reading, headers, is_ers=not kind.startswith("ASA_"))
    if "_XCA_" in kind:
        what = "an external calibration (XCA) file, not a product. Those for ASAR go to `calkb import-xca`"
    elif not mission:
        what = f"in Envisat format, but {shown(name, 70)} is not from ERS or Envisat's ASAR"
    elif product_type not in FACTS["product_type"].usable:
        noun = "RAW product" if kind.endswith("0P") else "product"
        what = f"an {mission} {noun} of type {kind}, which calkb does not calibrate"
    else:
        return True
    reading.refuse(UnsupportedProduct(f"{reading.name} is {what}."))
    return False


def _read_processor(reading: Reading, headers: Headers, is_ers: bool) -> None:
    software, origin = headers.keyword("SOFTWARE_VER")
    if software.startswith("ASAR/"):
        reading.keep("processor", "PGS", origin)
        return
    name = software.partition("/")[0]
    is_distinct = name.isprintable() and not any(
        normalised(known) in normalised(name) for known in FACTS["processor"].values
    )
    is_esas = latest_facts()["processor"].canonical(name) in FACTS["processor"].values
    reading.keep("processor", name[:LONGEST_LABEL] if name and is_distinct and not is_esas else "unknown", origin)
    if is_ers:
        reading.keep("foreign_processor", True, origin)


def _read_annotations(reading: Reading, headers: Headers) -> Reading:
    if PARAMETERS not in headers.data_sets:
        raise UnreadableProduct(f"{reading.name} is damaged: it has no {PARAMETERS}.")
    for fact, offset in (("header_antenna_applied", 121), ("header_range_spreading_applied", 126)):
        (flag,), origin = headers.unpack(PARAMETERS, 0, offset, "B")
        reading.keep(fact, bool(flag), origin)
    reading.reference_range_km = headers.unpack(PARAMETERS, 0, 979, ">f")[0][0] / 1000 or None
    track = Track(headers)
    _read_geometry(reading, headers, track)
    if headers.keyword("PRODUCT")[0].startswith("ASA_"):
        return _read_asar(reading, headers, track)
    _read_chirp(reading, headers)
    _read_image(reading, headers, track, 1)
    reading.polarisations = {"VV": None}
    return reading


def _read_geometry(reading: Reading, headers: Headers, track: Track) -> None:
    if not track.lines:
        return
    middle = headers.count(GRID) // 2
    (nanoseconds,), origin = headers.unpack(GRID, middle, 69, ">f")
    reading.parse("near_range_time_ms", nanoseconds / 1e6 or None, origin)
    (incidence,), origin = headers.unpack(GRID, middle, 113, ">f")
    reading.parse("near_incidence_angle", shortest(incidence) or None, origin)
    (microdegrees,), origin = headers.unpack(GRID, middle, 157 + 4 * (TIE_POINTS // 2), ">i")
    reading.parse("latitude", microdegrees / 1e6, origin)
    reading.grid = track.grid()
    reading.middle_row = track.middle_row
    reading.tie_points = track.tie_points()
    reading.orbit = track.orbit()
    reading.gaps = tuple(row for row in track.gaps() if 0 <= row < (headers.count("MDS1") or math.inf) - 1)
    if reading.grid and reading.grid[-1].row < 0.99 * headers.count("MDS1") - 1:
        last = reading.grid[-1].row
        reading.warn(
            WarningCode.ESTIMATED,
            f"The geolocation grid ends at row {last}, so that row's geometry is held from there on.",
        )


def _read_chirp(reading: Reading, headers: Headers) -> None:
    (is_extracted,), origin = headers.unpack(PARAMETERS, 0, 122, "B")
    reading.keep("nominal_replica", not is_extracted, origin)
    verdicts = [_chirp_verdict(headers, index) for index in range(headers.count(CHIRP))]
    has_failed, origin = verdicts[0] if verdicts else (None, origin)
    if has_failed is None and headers.count("MDS1 SQ ADS"):
        (has_failed,), origin = headers.unpack("MDS1 SQ ADS", 0, _CHIRP_FLAG, "B")
    if has_failed == 1:
        for fact in ("chirp_failed", "nominal_replica"):
            reading.keep(fact, True, origin)
    elif verdicts:
        powers = [headers.unpack(CHIRP, index, 35, ">f") for index in range(len(verdicts))]
        (power_db,), origin = powers[0]
        if power_db != 0 and not power_db < -900:  # zero and large negative numbers are fill
            reading.parse("replica_power", round(10 ** (min(power_db, 300) / 10), 2), origin)
            _warn_if_slices_differ(reading, "replica power", [db for (db,), _ in powers])
    if len({failed for failed, _ in verdicts}) > 1:
        reading.warn(
            WarningCode.QUALITY_FLAG,
            "The chirp failed its checks in some slices only. The first slice's is used throughout.",
        )


def _chirp_verdict(headers: Headers, index: int) -> tuple[bool | None, Origin]:
    """Whether it failed. Older layouts have spare bytes there, and no word after them."""
    (is_valid,), origin = headers.unpack(CHIRP, index, 43, "B")
    (word,), _ = headers.unpack(CHIRP, index, 48, "7s")
    return (is_valid == 0 if word.strip(b" \0").isalpha() else None), origin


def _warn_if_slices_differ(reading: Reading, what: str, values_db: list[float]) -> None:
    if (spread := max(values_db) - min(values_db)) > _SLICES_DIFFER_DB:
        reading.warn(
            WarningCode.HEADER_DIFFERS,
            f"The {what} differs by {spread:.2f} dB between slices. The first slice's is used throughout.",
        )


def _read_asar(reading: Reading, headers: Headers, track: Track) -> Reading:
    """The first image's reading, which leads to one for each polarisation."""
    text, origin = headers.keyword("SWATH")
    reading.parse("swath", text or None, origin)
    reading.xca_file = headers.named_files.get("EXTERNAL CALIBRATION") or None
    middle = min(reading.grid, key=lambda line: abs(line.row - reading.middle_row), default=None)
    if middle and middle.orbit_km:
        reading.keep("satellite_radius_km", round(middle.orbit_km, 3), headers.unpack(PARAMETERS, 0, 1765, "180s")[1])
    channels = []
    for number in (1, 2):
        text, origin = headers.keyword(f"MDS{number}_TX_RX_POLAR")
        if number == 1 or (text and headers.count("MDS2")):
            channels.append(channel := reading.copy())
            channel.parse("polarisation", text or None, origin)
            _read_image(channel, headers, track, number)
    first = channels[0].copy()
    first.polarisations = {one.facts["polarisation"]: one for one in reversed(channels) if "polarisation" in one.facts}
    if len(first.polarisations) > 1:
        other, own = first.polarisations
        first.warn(
            WarningCode.ADVISORY,
            f"This is the {own} image. The product also has {other}: give polarisation to pick that.",
        )
    return first


def _read_image(reading: Reading, headers: Headers, track: Track, number: int) -> None:
    """All that belongs to MDS1 or to MDS2."""
    name = f"MDS{number}"
    member = headers.member
    _read_k(reading, headers, 1373 + 8 * number)
    for offset, meaning in _QUALITY_FLAGS.items():
        flags = [
            headers.unpack(f"{name} SQ ADS", index, offset, "B")[0] for index in range(headers.count(f"{name} SQ ADS"))
        ]
        # ASAR's calibration has no use for the chirp, and sound products of it set that flag.
        is_moot = offset == _CHIRP_FLAG and (
            reading.facts.get("chirp_failed") or "nominal_replica" not in reading.facts
        )
        if (1,) in flags and not is_moot:
            reading.warn(WarningCode.QUALITY_FLAG, f"The processor flagged this product: {meaning}.")
    reading.antenna_records = track.antenna_records(f"{name} ANTENNA ELEV PATT ADS")
    reading.no_image = f"{member.name} has no image data set ({name})."
    if (data_set := headers.data_sets.get(name)) and "columns" in reading.facts:
        reading.parse("rows", data_set.count, Origin(member.base_name, f"{name} descriptor NUM_DSR"))
        is_complex = FACTS["product_type"].is_in("complex", reading.facts["product_type"])
        bytes_after = max(one.end for one in headers.data_sets.values()) - data_set.end
        place = data_set.offset, data_set.record_bytes, LINE_PREFIX
        image = EnvisatImage(
            member,
            *place,
            reading.facts["columns"],
            data_set.count,
            is_complex,
            bytes_after,
            track.slices,
            track.has_unknown_restarts,
            tuple((line.row, line.seconds) for line in track.lines if track.rows_cut_off),
        )
        if image.row_bytes + LINE_PREFIX == data_set.record_bytes:
            reading.image = image
        else:
            reading.no_image = f"{member.name} is damaged: its image records do not match LINE_LENGTH."


def _read_k(reading: Reading, headers: Headers, offset: int) -> None:
    by_slice = [headers.unpack(PARAMETERS, index, offset, ">f") for index in range(headers.count(PARAMETERS))]
    (header_k,), origin = by_slice[0]
    product = headers.keyword("PRODUCT")[0]
    if header_k in (0, 1) and product.startswith("ASA_"):
        reading.keep("header_k_placeholder", True, origin)
        return
    reading.parse("header_k", shortest(header_k), origin)
    if "header_k" not in reading.facts:
        return
    _warn_if_slices_differ(reading, "header's K", [decibels(k) for (k,), _ in by_slice if k > 0])
    if product.startswith("ASA_IMS") and headers.data_sets[PARAMETERS].record_bytes >= LONG_PARAMETERS_BYTES:
        (centre,), _ = headers.unpack(PARAMETERS, 0, 2009, ">f")
        sigma0, gamma0 = (_vector_db(headers.unpack(PARAMETERS, 0, at, f">{VECTOR_POINTS}f")[0]) for at in (2029, 6049))
        if sigma0 and 0 < centre < 90:
            reading.own_factors = OwnFactors(
                centre - VECTOR_REACH_DEGREES, centre + VECTOR_REACH_DEGREES, sigma0, gamma0, header_k
            )


def _vector_db(factors: tuple[float, ...]) -> tuple[float, ...]:
    return tuple(map(decibels, factors)) if all(0 < factor < math.inf for factor in factors) else ()
