"""Write one grid of cells as each kind of workbook. Nothing here imports calkb."""

import struct
import zipfile
from xml.sax.saxutils import escape

import openpyxl
import xlwt

ABOVE = object()  # merged with the cell above


def merges(grid):
    """Top row, bottom row and column of each."""
    for column in range(len(grid[0])):
        for top, row in enumerate(grid):
            bottom = top
            while row[column] is not ABOVE and bottom + 1 < len(grid) and grid[bottom + 1][column] is ABOVE:
                bottom += 1
            if bottom > top:
                yield top, bottom, column


def is_error(cell):
    return isinstance(cell, str) and cell.startswith("#")


def write_xlsx(path, grid):
    book = openpyxl.Workbook()
    for row in grid:
        book.active.append([None if cell is ABOVE else cell for cell in row])
    for top, bottom, column in merges(grid):
        book.active.merge_cells(start_row=top + 1, end_row=bottom + 1, start_column=column + 1, end_column=column + 1)
    book.save(path)
    return path


def write_xls(path, grid):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Sheet")
    for row, cells in enumerate(grid):
        for column, cell in enumerate(cells):
            if is_error(cell):
                sheet.row(row).set_cell_error(column, cell.rstrip("!") + "!")
            elif cell not in (None, ABOVE):
                sheet.write(row, column, cell)
    for top, bottom, column in merges(grid):
        sheet.merged_ranges.append((top, bottom, column, column))
    book.save(path)
    return path


def write_ods(path, grid, more=""):
    spans = {(top, column): bottom - top + 1 for top, bottom, column in merges(grid)}

    def xml(row, column, cell):
        if cell in (None, ABOVE):
            return "<t:table-cell/>" if cell is None else "<t:covered-table-cell/>"
        kind = f'o:value-type="float" o:value="{cell}"' if isinstance(cell, float) else 'o:value-type="string"'
        kind += ' t:formula="of:=A0" o:string-value="" c:value-type="error"' if is_error(cell) else ""
        span = f't:number-rows-spanned="{spans.get((row, column), 1)}"'
        return f"<t:table-cell {kind} {span}><x:p>{escape(str(cell))}</x:p></t:table-cell>"

    rows = "".join(
        f"<t:table-row>{''.join(xml(row, *pair) for pair in enumerate(cells))}</t:table-row>"
        for row, cells in enumerate(grid)
    )
    spaces = {"o": "office", "t": "table", "x": "text", "c": "calcext"}
    declared = " ".join(
        f'xmlns:{key}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for key, name in spaces.items()
    )
    body = f'<o:body><o:spreadsheet><t:table t:name="Sheet">{rows}{more}</t:table></o:spreadsheet></o:body>'
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("content.xml", f"<o:document-content {declared}>{body}</o:document-content>")
    return path


def write_xlsb(path, grid, with_chart=False):
    """Only the records that readers need, by [MS-XLSB]."""

    def record(kind, data=b""):
        numbers = (bytes([n]) if n < 128 else bytes([n & 127 | 128, n >> 7]) for n in (kind, len(data)))
        return b"".join(numbers) + data

    def wide(text):
        return struct.pack("<I", len(text)) + text.encode("utf-16-le")

    def cell_record(column, cell):
        start = struct.pack("<II", column, 0)
        if isinstance(cell, float):
            return record(5, start + struct.pack("<d", cell))
        return record(3, start + b"\x17") if is_error(cell) else record(6, start + wide(cell))

    sheet = record(129) + record(148, struct.pack("<4I", 0, len(grid) - 1, 0, len(grid[0]) - 1)) + record(145)
    for row, cells in enumerate(grid):
        sheet += record(0, struct.pack("<I", row) + bytes(13))
        sheet += b"".join(cell_record(*pair) for pair in enumerate(cells) if pair[1] not in (None, ABOVE))
    sheet += record(146) + b"".join(record(176, struct.pack("<4I", *one, one[2])) for one in merges(grid))
    link = '<Relationships><Relationship Id="rId1" Type="{}" Target="{}"/></Relationships>'
    kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships/"
    with zipfile.ZipFile(path, "w") as archive:
        book = record(156, struct.pack("<II", 0, 1) + wide("rId1") + wide("Sheet")) + record(144) + record(132)
        links = link.format(f"{kinds}worksheet", "worksheets/sheet1.bin")
        if with_chart:
            book = record(156, struct.pack("<II", 0, 2) + wide("rId2") + wide("Chart")) + book
            chart = link.format(f"{kinds}chartsheet", "chartsheets/sheet1.bin").replace("rId1", "rId2")
            links = (chart + links).replace("</Relationships><Relationships>", "")
            archive.writestr("xl/chartsheets/sheet1.bin", record(129) + record(130))
        archive.writestr("xl/workbook.bin", book)
        archive.writestr("_rels/.rels", link.format(f"{kinds}officeDocument", "xl/workbook.bin"))
        archive.writestr("xl/_rels/workbook.bin.rels", links)
        archive.writestr("xl/worksheets/sheet1.bin", sheet + record(130))
    return path
