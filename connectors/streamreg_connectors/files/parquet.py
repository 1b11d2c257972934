"""Parquet, through pyarrow, a batch of rows at a time."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any

import numpy as np

from streamreg.errors import InputError
from streamreg_connectors.files.table import (
    BLOCK_ROWS,
    Block,
    Cells,
    Table,
    as_cells,
    clean,
    import_extra,
)

# What pandas calls an index that has no name.
_UNNAMED = re.compile(r"__index_level_\d+__")
_MINUTE = np.timedelta64(1, "m")


def read_parquet(file: IO[bytes]) -> Table:
    arrow = import_extra("pyarrow", "parquet")

    def damaged(error: Exception) -> InputError:
        return InputError(f"is not a sound Parquet file ({error}); write it again")

    try:
        parquet = import_extra("pyarrow.parquet", "parquet").ParquetFile(file, pre_buffer=False)
    except (arrow.ArrowException, OSError) as error:
        raise damaged(error) from None

    def blocks() -> Iterator[Block]:
        first = 1
        try:
            for batch in parquet.iter_batches(BLOCK_ROWS, use_threads=False):
                columns = [_cells(column, arrow.types) for column in batch.columns]
                yield Block(columns, np.arange(first, first + len(batch)))
                first += len(batch)
        except (arrow.ArrowException, OSError) as error:
            raise damaged(error) from None

    names = parquet.schema_arrow.names
    return Table([_UNNAMED.sub("", clean(name)) for name in names], blocks(), "row")


def _cells(column: Any, types: Any) -> Cells:
    if types.is_floating(column.type):
        return np.array(column.to_numpy(zero_copy_only=False), dtype=np.float64)
    if types.is_timestamp(column.type) or types.is_date(column.type):
        if getattr(column.type, "tz", None):
            return _zoned_cells(column)
        return list(np.datetime_as_string(column.to_numpy(zero_copy_only=False)).tolist())
    return as_cells(column.to_pylist())


def _zoned_cells(column: Any) -> list[str]:
    """Instants on their zone's clock, each with its offset, since cycles keep to that clock."""
    local = moments = column.to_numpy(zero_copy_only=False)
    # A zone that this machine does not know leaves the instants right, in UTC.
    with suppress(import_extra("pyarrow", "parquet").ArrowInvalid):
        on_clock = import_extra("pyarrow.compute", "parquet").local_timestamp(column)
        local = on_clock.to_numpy(zero_copy_only=False)
    minutes = np.nan_to_num((local - moments) / _MINUTE).astype(np.int64)
    zones = {
        ahead: f"{'-' if ahead < 0 else '+'}{abs(ahead) // 60:02}:{abs(ahead) % 60:02}"
        for ahead in np.unique(minutes).tolist()
    }
    clocks = np.datetime_as_string(moments + minutes * _MINUTE).tolist()
    return [
        "" if clock == "NaT" else clock + zones[ahead]
        for clock, ahead in zip(clocks, minutes.tolist(), strict=True)
    ]
