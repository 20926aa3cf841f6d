"""Read uploaded files. Their names are only labels: nothing is opened or stored under them."""

from __future__ import annotations

from typing import Any

from starlette.concurrency import run_in_threadpool
from starlette.datastructures import FormData, UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser
from starlette.requests import Request

from calkb.errors import CalkbError, InvalidFact, TooLarge, shown
from calkb.files.members import Member
from calkb.files.read_errors import printable
from calkb.products.discovery import read_members
from calkb.products.reading import Reading

from .inputs import PART_HEADER_BYTES, UPLOAD_BYTES, UPLOAD_FILES, UPLOAD_LIMITS, limited_body
from .service import service_of

_HOW = "Send multipart/form-data with the product's files in the field `files`."


class _FormParser(MultiPartParser):
    """Holds the headers of the parts to a limit, which Starlette does not."""

    _header_bytes = 0

    def _count(self, size: int) -> None:
        self._header_bytes += size
        if self._header_bytes > PART_HEADER_BYTES:
            raise TooLarge(f"The headers of the upload's parts take more than {PART_HEADER_BYTES >> 10} KiB.", "files")

    def on_header_field(self, data: bytes, start: int, end: int) -> None:
        self._count(end - start)
        super().on_header_field(data, start, end)

    def on_header_value(self, data: bytes, start: int, end: int) -> None:
        self._count(end - start)
        super().on_header_value(data, start, end)


async def read_upload(request: Request) -> Reading:
    form = await _read_form(request)
    try:
        members = [_member(name, part) for name, part in form.multi_items()]
        if not members:
            raise InvalidFact(f"No file was sent. {_HOW}", "files")
        label = members[0].name if len(members) == 1 else "The upload"
        async with service_of(request).reading_an_upload:
            found = await run_in_threadpool(_read, label, members)
        if isinstance(found, CalkbError):
            raise found
        return found
    finally:
        await form.close()


def _read(label: str, members: list[Member]) -> Reading | CalkbError:
    """A refusal is copied, since its traceback would keep all that was parsed in memory."""
    try:
        return read_members(label, members, UPLOAD_LIMITS)
    except CalkbError as error:
        return type(error)(error.message, error.field)


def is_upload(request: Request) -> bool:
    return request.headers.get("content-type", "").lower().startswith("multipart/form-data")


async def _read_form(request: Request) -> FormData:
    if not is_upload(request):
        raise InvalidFact(_HOW, "files")
    body: Any = limited_body(request, UPLOAD_BYTES)
    try:
        return await _FormParser(request.headers, body, max_files=UPLOAD_FILES, max_fields=UPLOAD_FILES).parse()
    except (MultiPartException, ValueError, LookupError) as error:
        if str(error).startswith("Too many"):
            raise TooLarge(f"The upload has more than {UPLOAD_FILES} parts.", "files") from None
        raise InvalidFact(f"The upload is malformed ({error}). {_HOW}", "files") from None


def _member(field: str, part: UploadFile | str) -> Member:
    if field != "files" or not isinstance(part, UploadFile):
        raise InvalidFact(f"The part {shown(field)} is not an uploaded file. {_HOW}", "files")
    return Member(printable(part.filename or "upload")[-300:], part.size, part.file)
