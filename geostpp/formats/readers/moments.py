"""When the rows of a raw table happened."""

from geostpp.data.times import Times, find_time_column, parse_times
from geostpp.formats.readers.raw import RawTable


def read_times(table: RawTable, time: str | None, time_format: str | None) -> tuple[Times, tuple[str, ...]]:
    """Return the times, NaT in rows added to ``table.rejects``, and the columns that gave them."""
    column = find_time_column(table.frame, time, table.label)
    return parse_times(table.frame[column], table.label, time_format), (column,)
