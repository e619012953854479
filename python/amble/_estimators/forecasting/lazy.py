"""A Dask frame: sorted by id, so that each partition holds whole series and is forecast alone."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from narwhals.dependencies import is_pandas_dataframe

from ..._inputs.columns import column_of
from ..._inputs.lazy import is_lazy_frame
from ..._runtime.dask.cluster import warn_from_task
from ..._runtime.dask.partitions import blank_of
from ..._runtime.extras import require
from ..._typing import Table
from .long_frames import PanelJob

_RANGE = "__amble_range__"


def run_lazily(job: PanelJob, frame: Table, future: Table) -> Any:
    dask = require("dask.dataframe", "dask")
    keys = [job.time, *job.regressors] + [job.id] * (job.id is not None)
    tables = [frame[[*keys, job.target]]]
    if is_lazy_frame(future):
        tables.append(future[keys])
    elif is_pandas_dataframe(future):
        tables.append(dask.from_pandas(future[keys], 1))
    elif future is not None:
        raise TypeError("frame is of Dask, so future must be a Dask or pandas frame")
    # The two are never joined, since a column may be of another type in each.
    tables = [_plain_ids(table, job.id) for table in tables]
    meta = _meta(job, tables[0])
    return dask.map_partitions(
        partial(_forecast_partition, replace(job, progress=False), meta.dtypes.to_dict()),
        *_by_ranges_of_id(tables, job.id),
        meta=meta,
        align_dataframes=False,
        clear_divisions=True,
    )


def _by_ranges_of_id(tables: list[Table], id: Any) -> list[Table]:
    """All get the ranges of the first. ``sort_values`` would read it at once to find them."""
    if id is None or (count := tables[0].npartitions) == 1:
        return [table.repartition(npartitions=1) for table in tables]
    ids = tables[0][id].dropna().drop_duplicates(split_out=1)
    firsts = ids.map_partitions(_firsts_of_ranges, count, meta=blank_of(ids))

    def divided(rows: Table) -> Table:
        meta = blank_of(rows).assign(**{_RANGE: 0})
        ranged = rows.map_partitions(_with_ranges, firsts, id, meta=meta, align_dataframes=False)
        return ranged.set_index(_RANGE, divisions=list(range(count + 1)))

    return list(map(divided, tables))


def _firsts_of_ranges(ids: Any, count: int) -> Any:
    return ids.sort_values().iloc[np.arange(1, count) * len(ids) // count if len(ids) else []]


def _with_ranges(rows: Any, firsts: Any, id: Any) -> Any:
    """A missing id goes to the first range, where it is reported."""
    numbers, names = rows[id].factorize()
    ranges = np.searchsorted(np.asarray(firsts), np.asarray(names), side="right")
    return rows.assign(**{_RANGE: np.append(ranges, 0)[numbers]})


def _plain_ids(frame: Table, id: Any) -> Table:
    """Each partition may have its own categories, which would not sort alike."""
    return frame if id is None else frame.astype({id: _type_of_levels(frame[id])})


def _type_of_levels(column: Table) -> Any:
    """That of a categorical's levels, or of any other column itself."""
    pandas, dtype = require("pandas", "dask"), column.dtype
    if isinstance(dtype, pandas.CategoricalDtype):
        # Levels that Dask has not seen may be of any type.
        return dtype.categories.dtype if column.cat.known else np.dtype(object)
    if isinstance(dtype, pandas.ArrowDtype):
        is_coded = require("pyarrow", "dask").types.is_dictionary(dtype.pyarrow_dtype)
        return pandas.ArrowDtype(dtype.pyarrow_dtype.value_type) if is_coded else dtype
    return dtype


def _meta(job: PanelJob, frame: Table) -> Any:
    pandas, dtype = require("pandas", "dask"), _type_of_levels(frame[job.time])
    if dtype.kind in "iuf":
        # A series with a missing time gets rows that have none.
        time: Any = "float64" if dtype.kind == "f" else "Int64"
    elif isinstance(dtype, pandas.DatetimeTZDtype | pandas.PeriodDtype) or (
        isinstance(dtype, np.dtype) and dtype.kind in "Mm"
    ):
        time = dtype
    elif dtype.kind == "M" and (zone := column_of(pandas.Series(dtype=dtype)).zone):
        time = pandas.DatetimeTZDtype("us", zone)
    else:
        time = "timedelta64[us]" if dtype.kind == "m" else "datetime64[us]"
    types = {} if job.id is None else {job.id: frame[job.id].dtype}
    types |= {job.time: time} | ({"cutoff": time, job.target: float} if job.windows else {})
    types |= dict.fromkeys(job.probabilities, float)
    return pandas.DataFrame({name: pandas.Series(dtype=kind) for name, kind in types.items()})


def _forecast_partition(job: PanelJob, types: dict[Any, Any], rows: Any, future: Any = None) -> Any:
    pandas = require("pandas", "dask")
    if not len(rows):
        return pandas.DataFrame({name: pandas.Series(dtype=kind) for name, kind in types.items()})
    result, notes = job.forecasts(rows, future)
    for note in notes:
        warn_from_task(note)
    for name in {job.time, "cutoff"} & {*types}:
        if isinstance(types[name], np.dtype) and types[name].kind == "M":
            # Text shows what it holds only once it is read. Numbers stay numbers, and dates
            # with a zone keep just their clock times.
            if result[name].dtype.kind in "iuf":
                types = types | {name: result[name].dtype}
            else:
                result[name] = result[name].dt.tz_localize(None)
    return result.astype(types)
