"""Takes in a pandas, Polars or Arrow table."""

from typing import Any

import pandas as pd

from matchkit.errors import DataError, did_you_mean, listing


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas copy of the table, with text column names, that later edits to the original cannot reach."""
    if isinstance(data, pd.DataFrame):
        if isinstance(data.columns, pd.MultiIndex):
            raise DataError("The table's columns have several levels. Flatten them to one name each.")
        # From pandas 3 a shallow copy is copied on write.
        frame = data.copy(deep=int(pd.__version__.partition(".")[0]) < 3)
    else:
        frame = _from_other_library(data)
    frame.columns = pd.Index([str(name) for name in frame.columns])
    return frame


def _from_other_library(data: Any) -> pd.DataFrame:
    import narwhals as nw

    table = nw.from_native(data, pass_through=True)
    if isinstance(table, nw.LazyFrame):
        raise DataError("The table is lazy. Call .collect() or .compute() on it first.")
    if not isinstance(table, nw.DataFrame):
        raise DataError(
            f"data must be a pandas, Polars or Arrow table, not {type(data).__name__}. "
            "Wrap arrays or a dict in pd.DataFrame(...)."
        )
    # Column by column, because Polars needs pyarrow for to_pandas().
    columns = {}
    for name, dtype in table.schema.items():
        series = table[name]
        if dtype.is_numeric() or dtype.is_temporal() or dtype == nw.Boolean:
            # Floats would merge long identifiers, and NumPy has no 128-bit integers.
            is_code = dtype.is_integer() and (series.null_count() or "128" in str(dtype))
            values = pd.array(series.to_list()) if is_code else series.to_numpy().copy()
        elif dtype == nw.Enum:
            values = pd.Categorical(series.to_list(), series.cat.get_categories().to_list())
        elif dtype == nw.Categorical:
            values = pd.Categorical(series.to_list())
        else:
            values = pd.Series(series.to_list(), dtype=object)
        columns[name] = values
    return pd.DataFrame(columns)


def get_column(frame: pd.DataFrame, name: str, role: str) -> pd.Series:
    if name not in frame.columns:
        if name in map(str, frame.index.names):
            hint = " It is in the index: call reset_index() first."
        else:
            hint = did_you_mean(name, frame.columns) or f" The columns are {listing(frame.columns, 15)}."
        raise DataError(f"The table has no column {name!r} ({role}).{hint}")
    series = frame[name]
    if isinstance(series, pd.DataFrame):
        raise DataError(f"The table has {series.shape[1]} columns named {name!r}. Rename or drop one.")
    return series
