"""The facts of a CEOS product, from its leader and its volume directory."""

from __future__ import annotations

import re
from dataclasses import replace
from datetime import date

from calkb.errors import UnreadableProduct, UnsupportedProduct, WarningCode, shown
from calkb.facts.dates import day_of, parse_moment
from calkb.facts.vocabulary import FACTS
from calkb.files.members import Member
from calkb.products import ceos_records as kinds
from calkb.products.ceos_names import role_by_name
from calkb.products.ceos_records import CeosRecord
from calkb.products.reading import Origin, Reading

_GENERAL = "facility (ESA GENERAL)"
_QUALITY = "facility (ESA PCS QUALITY)"
_NUMBERS = (
    ("near_range_time_ms", kinds.SUMMARY, 1767, 1782),
    ("range_spacing_m", kinds.SUMMARY, 1703, 1718),
    ("azimuth_spacing_m", kinds.SUMMARY, 1687, 1702),
    ("columns", kinds.MAP_PROJECTION, 61, 76),
    ("rows", kinds.MAP_PROJECTION, 77, 92),
    ("replica_power", _GENERAL, 567, 582),
    ("near_incidence_angle", _GENERAL, 583, 598),
    ("header_k", _GENERAL, 663, 678),
)
_FLAGS = (("header_antenna_applied", 659, 662), ("header_range_spreading_applied", 1827, 1830))
_REVISION_A = (
    ("replica_power", 569, 584, (700, 1e6)),
    ("near_incidence_angle", 585, 600, (15, 40)),
    ("header_antenna_applied", 649, 652, (0, 1)),
)
# In order: a geocoded product's name may well say PRECISION too.
_PRODUCT_TYPES = (
    ("RAW", r"RAW|UNPROCESSED"),
    ("geocoded", r"GEOCOD|\bG[ET]C\b"),
    ("SLC", r"SINGLE.?LOOK.?COMPLEX|(?<![A-Z])SLC"),
    ("PRI", r"PRECISION|(?<![A-Z])PRI(?![A-Z])"),
)
_DAY_IN_TEXT = re.compile(r"\d\d?-(?:[A-Za-z]{3}|\d\d)-\d{4}|\d{4}-\d\d-\d\d|\b\d{8}\b")

CeosRecords = dict[str, CeosRecord]


def read_ceos(name: str, leader: list[CeosRecord], volume: list[CeosRecord]) -> Reading:
    records = _first_of_each_kind([*leader, *volume])
    reading = Reading(name, no_image=f"{name} has headers only: its image file is missing or empty.")
    reading.polarisations = {"VV": None}
    summary = records[kinds.SUMMARY]
    _read_mission(reading, summary)
    _read_maker(reading, records)
    _read_product_type(reading, records)
    _read_processing_date(reading, records)
    _read_acquisition_time(reading, summary)
    _read_replica_kind(reading, summary)
    reading.parse("latitude", summary.text(117, 132), summary.origin(117, 132))
    for fact, kind, first, last in _NUMBERS:
        if kind in records and records[kind].number(first, last) != 0:
            reading.parse(fact, records[kind].text(first, last), records[kind].origin(first, last))
    _read_ellipsoid(reading, summary)
    _read_facility_records(reading, records, leader)
    return reading


def _first_of_each_kind(found: list[CeosRecord]) -> CeosRecords:
    records: CeosRecords = {}
    for record in found:
        if record.kind == kinds.FACILITY:
            title = (record.text(13, 76) or "").upper()
            if not record.data[76:].translate(None, b"\0 "):
                continue
            record = record._replace(kind=_facility_kind(title))
        records.setdefault(record.kind, record)
    return records


def _facility_kind(title: str) -> str:
    if "PCS" in title:
        return _QUALITY
    return _GENERAL if "GENERAL" in title else "other"


def _read_mission(reading: Reading, summary: CeosRecord) -> None:
    text = summary.text(397, 412)
    origin = summary.origin(397, 412)
    if text is None:
        return
    mission = FACTS["mission"].canonical(text)
    reading.keep("mission", mission or text, origin)
    if mission not in FACTS["mission"].values:
        reading.refuse(UnsupportedProduct(f"{reading.name} is from the mission {shown(text)}, not ERS-1 or ERS-2."))


def _read_product_type(reading: Reading, records: CeosRecords) -> None:
    places = ((kinds.SUMMARY, 1111, 1142), (kinds.VOLUME_TEXT, 17, 56))
    texts = [
        (text, records[kind].origin(first, last))
        for kind, first, last in places
        if kind in records and (text := records[kind].text(first, last))
    ]
    named = [
        (product_type, origin)
        for text, origin in texts
        for product_type, pattern in _PRODUCT_TYPES
        if re.search(pattern, text.upper())
    ]
    for product_type, origin in (named or texts)[:1]:
        reading.keep("product_type", product_type, origin)
        if product_type not in FACTS["product_type"].values:
            kind = product_type if named else shown(product_type)
            reading.refuse(
                UnsupportedProduct(
                    f"{reading.name} is a {kind} product. Only PRI and SLC images can be calibrated; "
                    "order one of those for the same orbit and frame."
                )
            )


def _read_maker(reading: Reading, records: CeosRecords) -> None:
    summary = records[kinds.SUMMARY]
    for record, first, last in ((summary, 1047, 1062), (records.get(kinds.VOLUME), 149, 160)):
        if record and "facility" not in reading.facts:
            reading.parse("facility", record.text(first, last), record.origin(first, last))
    if reading.facts.get("facility", "").upper().startswith("ASF"):
        reading.refuse(
            UnsupportedProduct(
                f"{reading.name} is from ASF, whose processor is not ESA's and has a calibration of its own. "
                "Use ASF's tools, or order ESA's product for the same orbit and frame."
            )
        )
    if processor := summary.text(1063, 1070):
        known = [name for name in FACTS["processor"].values if name in processor.upper()]
        reading.parse("processor", known[0] if known else processor, summary.origin(1063, 1070))
    reading.parse("processor_version", summary.text(1071, 1078), summary.origin(1071, 1078))


def _read_processing_date(reading: Reading, records: CeosRecords) -> None:
    found: list[tuple[date, Origin]] = []
    for kind, first, last in ((kinds.VOLUME_TEXT, 57, 116), (kinds.VOLUME, 113, 120), (_QUALITY, 123, 146)):
        match = _DAY_IN_TEXT.search(records[kind].text(first, last) or "") if kind in records else None
        if match and (day := _moment(match[0])):
            found.append((day_of(day), records[kind].origin(first, last)))
    if found:
        reading.keep("processing_date", *found[0])
    if len({day for day, _ in found}) > 1:
        listed = "; ".join(f"{day} in the {origin.record} record" for day, origin in found)
        reading.warn(
            WarningCode.HEADER_DIFFERS, f"The headers disagree on the processing date: {listed}. The first is used."
        )


def _moment(text: str | None) -> date | None:
    try:
        return parse_moment(text, "dmy")
    except ValueError:
        return None


def _read_acquisition_time(reading: Reading, summary: CeosRecord) -> None:
    if moment := _moment(summary.text(1815, 1838)):
        reading.keep("acquisition_time", moment, summary.origin(1815, 1838))
    elif moment := _moment(summary.text(69, 100)):
        reading.keep("acquisition_time", moment, summary.origin(69, 100))
        reading.warn(
            WarningCode.ESTIMATED, "The header gives no readable first-line time, so the scene centre's time is used."
        )


def _read_replica_kind(reading: Reading, summary: CeosRecord) -> None:
    text = (summary.text(1719, 1734) or "").upper()
    if "NOMINAL" in text or "EXTRACT" in text:
        reading.keep("nominal_replica", "NOMINAL" in text, summary.origin(1719, 1734))
    elif text:
        reading.warn(
            WarningCode.HEADER_DIFFERS,
            f"The header's range compression, {shown(text)}, says neither nominal nor extracted. "
            "Unless you give nominal_replica, it is taken as extracted.",
        )


def _read_ellipsoid(reading: Reading, summary: CeosRecord) -> None:
    axes = [("ellipsoid_a_km", 181, 196), ("ellipsoid_b_km", 197, 212)]
    radii = [summary.number(first, last) or 0.0 for _, first, last in axes]
    if all(radii):
        for (fact, first, last), radius in zip(axes, radii, strict=True):
            in_metres = radius > 1e6
            reading.parse(fact, radius / 1000 if in_metres else radius, summary.origin(first, last))


def _read_facility_records(reading: Reading, records: CeosRecords, leader: list[CeosRecord]) -> None:
    if general := records.get(_GENERAL):
        angles = ((0.5, general.number(599, 614)), (1.0, general.number(615, 630)))
        reading.header_incidence = tuple((share, angle) for share, angle in angles if angle)
        for fact, first, last in _FLAGS:
            if (flag := general.number(first, last)) in (0, 1):
                reading.keep(fact, bool(flag), general.origin(first, last))
    if (quality := records.get(_QUALITY)) and len(field := quality.data[3448:3452]) == 4 and field.strip(b" \0"):
        thousandths = int.from_bytes(field, "little", signed=True)
        if thousandths > 0:
            reading.parse("chirp_density", thousandths / 1000, quality.origin(3449, 3452))
        else:
            reading.warn(
                WarningCode.HEADER_DIFFERS, "The header's chirp density is negative, so it is treated as absent."
            )
    if (early := records.get(kinds.EARLY_FACILITY)) and not general:
        _read_revision_a(reading, early)
    present = sum(record.data[5] in (200, 210, 216) for record in leader)
    announced = leader[0].integer(421, 426) if leader[0].kind == kinds.DESCRIPTOR else 0
    if announced > present:
        reading.warn(
            WarningCode.HEADER_DIFFERS,
            f"The leader announces {announced} facility records and holds {present}. It may be cut short.",
        )


def _read_revision_a(reading: Reading, record: CeosRecord) -> None:
    """Read ESA's revision A record. Other stations lay this type out differently, so implausible values are dropped."""
    taken = []
    for fact, first, last, (lowest, highest) in _REVISION_A:
        if (value := record.number(first, last)) is not None and lowest <= value <= highest:
            reading.parse(fact, value, record.origin(first, last))
            taken.append(fact)
    reading.warn(
        WarningCode.ESTIMATED,
        "The facility record is of type (18,200,18,50), ESA's revision A, whose layout we know only from another "
        f"reader. It has no K. Taken from it as plausible: {', '.join(taken) or 'nothing'}.",
    )


def attach_image(reading: Reading, member: Member, descriptor: CeosRecord, length: int) -> None:
    """Note where the pixels are. A bad image file spoils the pixels only, since headers serve all else."""
    record_length = descriptor.integer(187, 192)
    pixel_bytes = descriptor.integer(225, 228)
    rows = descriptor.integer(237, 244) or descriptor.integer(181, 186)
    columns = descriptor.integer(249, 256)
    data_bytes = descriptor.integer(281, 288)
    suffix = descriptor.integer(289, 292)
    prefix = record_length - data_bytes - suffix
    if min(rows, columns) < 1 or min(prefix, suffix) < 0 or data_bytes < columns * pixel_bytes:
        reading.no_image = f"{member.name} is damaged: its descriptor's sizes do not add up."
        return
    for fact, count, first, last in (("columns", columns, 249, 256), ("rows", rows, 237, 244)):
        if reading.facts.get(fact, count) != count:
            reading.warn(
                WarningCode.HEADER_DIFFERS,
                f"The leader gives {reading.facts[fact]} {fact}, and the image file {count}.",
            )
        if reading.facts.get(fact) != count:
            reading.keep(fact, count, replace(descriptor.origin(first, last), record="image descriptor"))
    if pixel_bytes in (2, 4):
        reading.image = kinds.CeosImage(member, length, record_length, prefix, columns, rows, pixel_bytes == 4)
    else:
        reading.no_image = f"{member.name} has {pixel_bytes} bytes a pixel, where PRI has 2 and SLC 4."


def require_summary(member: Member, leader: list[CeosRecord]) -> None:
    summary = next((record for record in leader if record.kind == kinds.SUMMARY), None)
    has_only_facility_records = len(leader) > 1 and all(record.kind == kinds.FACILITY for record in leader[1:])
    is_trailer = role_by_name(member.base_name) == "other"
    if summary is None and not is_trailer and (has_only_facility_records or b"FDC" in leader[0].data[:112]):
        raise UnsupportedProduct(
            f"{member.name} is the leader of a fast-delivery product (FDC), which calkb does not calibrate. "
            "Order a PRI or SLC for the same orbit and frame."
        )
    if summary is None:
        raise UnreadableProduct(f"{member.name} is a CEOS file with no data set summary record. It may be cut short.")
    if len(summary.data) < 1142:
        raise UnreadableProduct(f"{member.name} is damaged: its data set summary has only {len(summary.data)} bytes.")
