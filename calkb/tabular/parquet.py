"""A Parquet file, or a folder of them, as headings and a function that yields frames. Needs the `tables` extra."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import IO, TYPE_CHECKING

from calkb.errors import UnreadableProduct
from calkb.files.outputs import require_extra
from calkb.files.read_errors import MIB, translating_read_errors
from calkb.tabular.chunks import MOST_BYTES

if TYPE_CHECKING:
    import pyarrow as pa

    from calkb.tabular.frames import Frame

_ROWS_IN_A_PIECE = 1 << 17
Pieces = tuple[list[str], Callable[[], Iterator["Frame"]]]


def read_parquet(name: str, stream: IO[bytes]) -> Pieces:
    require_extra("tables", "pyarrow", "Reading Parquet")
    from pyarrow.parquet import ParquetFile

    with translating_read_errors(name):
        file = ParquetFile(stream, buffer_size=MIB, pre_buffer=False, page_checksum_verification=True)
    rows = _rows_in_a_piece(file.metadata)
    return _pieces(name, file.schema_arrow, lambda: file.iter_batches(rows) if file.metadata.num_rows else ())


def _rows_in_a_piece(metadata: pa.parquet.FileMetaData) -> int:
    """How many rows to read at a time, which is fewer if the rows are long."""
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    row_bytes = max((group.total_byte_size // max(group.num_rows, 1) for group in groups), default=0)
    return int(max(1, min(_ROWS_IN_A_PIECE, MOST_BYTES // max(row_bytes, 1))))


def read_parquet_folder(name: str, folder: str) -> Pieces:
    """Folders named like `mission=ERS-1` give columns too."""
    require_extra("tables", "pyarrow", "Reading Parquet")
    import pyarrow as pa
    import pyarrow.dataset as ds

    parquet = ds.ParquetFileFormat(page_checksum_verification=True, pre_buffer=False)
    try:
        with translating_read_errors(name):
            found = ds.dataset(folder, format=parquet)
            # Arrow goes by the first file alone, and would drop a column that only later files have.
            schemas = [file.physical_schema for file in found.get_fragments()] or [found.schema]
            rows = min((_rows_in_a_piece(file.metadata) for file in found.get_fragments()), default=1)
            stored = pa.unify_schemas(schemas, promote_options="permissive")
            # Polars keeps a partition's column in the files too. Its type is there, and only guessed from the folder.
            in_folders = [field for field in _folder_columns(folder, found.files) if field.name not in stored.names]
            schema = pa.schema([*stored, *in_folders], stored.metadata)
            lacking = [field for field in schema if any(field.name not in one.names for one in schemas)]
            partitioning = ds.HivePartitioning(pa.schema(lacking))
            dataset = ds.dataset(folder, schema, format=parquet, partitioning=partitioning)
    except UnreadableProduct as error:
        raise UnreadableProduct(f"A folder must hold the parts of one Parquet table. {error.message}") from None
    if not dataset.files:
        raise UnreadableProduct(f"{name} is a folder with no Parquet files. To catalog products, use `calkb scan`.")
    return _pieces(name, schema, lambda: dataset.to_batches(batch_size=rows, use_threads=False))


def _folder_columns(folder: str, files: list[str]) -> pa.Schema:
    """The schema of the columns that the folders' names give."""
    import pyarrow as pa
    import pyarrow.dataset as ds
    from pyarrow.fs import LocalFileSystem

    options = ds.FileSystemFactoryOptions(folder, ds.HivePartitioning.discover())
    factory = ds.FileSystemDatasetFactory(LocalFileSystem(), files, ds.ParquetFileFormat(), options)
    return factory.inspect_schemas()[-1] if files else pa.schema([])


def _pieces(name: str, schema: pa.Schema, batches: Callable[[], Iterable[pa.RecordBatch]]) -> Pieces:
    import pyarrow as pa

    from calkb.tabular.frames import as_frame

    def pieces() -> Iterator[Frame]:
        table = None
        with translating_read_errors(name):
            for batch in batches():
                yield as_frame(table := pa.Table.from_batches([batch]))
        if table is None:
            yield as_frame(schema.empty_table())

    return schema.names, pieces
