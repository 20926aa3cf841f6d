"""A file that calkb wrote, taken as the product that it is about."""

from __future__ import annotations

from calkb.errors import Notice, WarningCode
from calkb.files.members import Member
from calkb.files.read_errors import MIB, translating_read_errors
from calkb.products.reading import Origin, Reading
from calkb.records.reading import read_saved
from calkb.records.run import InputFile, SavedResult


def read_record(member: Member, is_upload: bool = False) -> Reading | None:
    """None if the file is no record."""
    saved = read_saved(member, is_upload)
    if saved is None:
        return None
    reading = reading_from(member.name, saved)
    with member.open() as stream, translating_read_errors(member.name):
        reading.inputs = (InputFile.of(member.base_name, stream.read(MIB)),)
    return reading.made_of(member)


def reading_from(name: str, saved: SavedResult) -> Reading:
    reading = Reading(name, saved=saved, no_image=f"{name} is a result of calkb. Give the original product.")
    if saved.holds_only_k:
        message = f"This STAC item is from before 1.3.0. It holds only K, {saved.values['k']:.10g}. Give its GeoTIFF."
        reading.notices = (Notice(WarningCode.ADVISORY, message),)
    return reading.overridden(saved.answer["product"], Origin(saved.file))
