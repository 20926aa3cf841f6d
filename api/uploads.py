"""Read uploaded files. Their names are only labels: nothing is opened or stored under them."""

from __future__ import annotations

from typing import Any

from starlette.concurrency import run_in_threadpool
from starlette.datastructures import FormData, UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser
from starlette.requests import Request

from calkb.errors import InvalidFact, TooLarge, shown
from calkb.files.members import Member
from calkb.files.read_errors import printable
from calkb.products.discovery import read_members
from calkb.products.reading import Reading

from .inputs import UPLOAD_BYTES, UPLOAD_FILES, UPLOAD_LIMITS, limited_body

_HOW = "Send multipart/form-data with the product's files in the field `files`."


async def read_upload(request: Request) -> Reading:
    form = await _read_form(request)
    try:
        members = [_member(name, part) for name, part in form.multi_items()]
        if not members:
            raise InvalidFact(f"No file was sent. {_HOW}", "files")
        label = members[0].name if len(members) == 1 else "The upload"
        return await run_in_threadpool(read_members, label, members, UPLOAD_LIMITS)
    finally:
        await form.close()


def is_upload(request: Request) -> bool:
    return request.headers.get("content-type", "").lower().startswith("multipart/form-data")


async def _read_form(request: Request) -> FormData:
    if not is_upload(request):
        raise InvalidFact(_HOW, "files")
    body: Any = limited_body(request, UPLOAD_BYTES)
    try:
        return await MultiPartParser(request.headers, body, max_files=UPLOAD_FILES, max_fields=UPLOAD_FILES).parse()
    except (MultiPartException, ValueError, LookupError) as error:
        if str(error).startswith("Too many"):
            raise TooLarge(f"The upload has more than {UPLOAD_FILES} parts.", "files") from None
        raise InvalidFact(f"The upload is malformed ({error}). {_HOW}", "files") from None


def _member(field: str, part: UploadFile | str) -> Member:
    if field != "files" or not isinstance(part, UploadFile):
        raise InvalidFact(f"The part {shown(field)} is not an uploaded file. {_HOW}", "files")
    return Member(printable(part.filename or "upload")[-300:], part.size, part.file)
