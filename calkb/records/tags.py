"""The tags in which a GeoTIFF holds its record."""

import html
import re
from typing import IO

from calkb.files.tiff_tags import stored_fields

RECORD_TAG = "CALKB_RECORD"
RESOLUTION_TAG = "CALKB_RESOLUTION"
RECIPE_TAG = "CALKB_RECIPE"
POLARISATION_TAG = "CALKB_POLARISATION"
SOFTWARE_TAG = "TIFFTAG_SOFTWARE"
_SOFTWARE = 305
_GDAL_METADATA = 42112
_ITEM = re.compile(r'<Item name="(CALKB_\w{1,40})">([^<]*)</Item>')


def calkb_tags(stream: IO[bytes]) -> dict[str, str]:
    """Raises ValueError if the file's directory is damaged, or lies past its end."""
    fields = stored_fields(stream, (_SOFTWARE, _GDAL_METADATA))
    texts = {
        tag: data.rstrip(b"\0").decode("utf-8", "replace")
        for tag, (layout, data) in fields.items()
        if layout[-1] == "B"
    }
    items = _ITEM.findall(texts.get(_GDAL_METADATA, ""))
    tags = {name: html.unescape(html.unescape(text)) for name, text in items}  # GDAL escapes them twice
    return tags | {SOFTWARE_TAG: texts[_SOFTWARE]} if tags and _SOFTWARE in texts else tags
