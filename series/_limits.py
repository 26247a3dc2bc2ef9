"""The sizes of input that are taken.

The largest are far above real use. Past them, input is refused before any memory is taken for it.
"""

from ._errors import InputError

FEWEST_VALUES = 8  # observed, in a series
MOST_ROWS = 2_000_000  # on the grid, with any absent stamps
MOST_PERIOD = MOST_ROWS // 2
MOST_SERIES, MOST_REGRESSORS = 400, 10_000
MOST_CELLS = 50_000_000  # in a frame or a file
MOST_FILE_BYTES = 200_000_000


def check_shape(name: str, value: object, most_columns: int) -> None:
    shape = getattr(value, "shape", None)
    if not isinstance(shape, tuple):
        shape = (len(value),) if isinstance(value, list | tuple | range) else ()
    rows, columns = (*shape, 1, 1)[:2]
    check_rows(name, rows)
    if columns > most_columns or rows * columns > MOST_CELLS:
        raise InputError(
            f"{name} has {rows:,} rows and {columns:,} columns, but the limits are "
            f"{most_columns:,} columns and {MOST_CELLS:,} values. Put time down the rows, and pass "
            "fewer columns."
        )


def check_rows(name: str, rows: int) -> None:
    if rows > MOST_ROWS:
        raise InputError(
            f"{name} spans {rows:,} rows, but the limit is {MOST_ROWS:,}. Pass a part of it, or "
            "longer steps, as from y.resample('h').mean()."
        )
