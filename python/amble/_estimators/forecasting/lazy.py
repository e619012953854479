"""A Dask frame: sorted by id, so that each partition holds whole series and is forecast alone."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ..._inputs.lazy import is_lazy_frame
from ..._runtime.dask.cluster import in_worker
from ..._runtime.extras import require
from ..._typing import Table
from .long_frames import PanelJob

# Marks the rows of `future`, which travel with the rest.
_IS_FUTURE = "__amble_future__"
_RANGE = "__amble_range__"


def run_lazily(job: PanelJob, frame: Table, future: Table) -> Any:
    dask = require("dask.dataframe", "dask")
    keys = [job.time, *job.regressors] + [job.id] * (job.id is not None)
    rows = _plain_ids(frame[[*keys, job.target]], job.id)
    meta = _meta(job, rows._meta)
    if future is not None:
        if not (is_lazy_frame(future) or hasattr(future, "iloc")):
            raise TypeError("frame is of Dask, so future must be a Dask or pandas frame")
        later = future[keys] if is_lazy_frame(future) else dask.from_pandas(future[keys], 1)
        later = _plain_ids(later, job.id).assign(**{_IS_FUTURE: True})
        rows = dask.concat([rows.assign(**{_IS_FUTURE: False}), later])
    return _by_ranges_of_id(rows, job.id, frame.npartitions).map_partitions(
        _forecast_partition,
        replace(job, progress=False),
        meta.dtypes.to_dict(),
        meta=meta,
        clear_divisions=True,
    )


def _by_ranges_of_id(rows: Table, id: Any, count: int) -> Table:
    """``sort_values`` would do, but it reads the frame at once to find its divisions."""
    if id is None or count == 1:
        return rows.repartition(npartitions=1)
    ids = rows[id].dropna().drop_duplicates(split_out=1)
    firsts = ids.map_partitions(_firsts_of_ranges, count, meta=ids._meta)
    meta = rows._meta.assign(**{_RANGE: 0})
    ranged = rows.map_partitions(_with_ranges, firsts, id, meta=meta)
    return ranged.set_index(_RANGE, divisions=list(range(count + 1)))


def _firsts_of_ranges(ids: Any, count: int) -> Any:
    return ids.sort_values().iloc[np.arange(1, count) * len(ids) // count if len(ids) else []]


def _with_ranges(rows: Any, firsts: Any, id: Any) -> Any:
    """A missing id goes to the first range, where it is reported."""
    numbers, names = rows[id].factorize()
    ranges = np.searchsorted(np.asarray(firsts), np.asarray(names), side="right")
    return rows.assign(**{_RANGE: np.append(ranges, 0)[numbers]})


def _plain_ids(frame: Table, id: Any) -> Table:
    """Each partition may have its own categories, which would not sort alike."""
    dtype = None if id is None else frame[id].dtype
    if plain := getattr(getattr(dtype, "pyarrow_dtype", None), "value_type", None):
        return frame.astype({id: require("pandas", "dask").ArrowDtype(plain)})
    categories = getattr(dtype, "categories", None)
    if categories is None:
        return frame
    return frame.astype({id: categories.dtype if frame[id].cat.known else "string"})


def _meta(job: PanelJob, empty: Any) -> Any:
    pandas, dtype = require("pandas", "dask"), empty[job.time].dtype
    if dtype.kind in "iuf":
        # A series with a missing time gets rows that have none.
        time: Any = "float64" if dtype.kind == "f" else "Int64"
    elif isinstance(dtype, pandas.DatetimeTZDtype | pandas.PeriodDtype) or (
        isinstance(dtype, np.dtype) and dtype.kind in "Mm"
    ):
        time = dtype
    else:
        time = "timedelta64[us]" if dtype.kind == "m" else "datetime64[us]"
    types = {} if job.id is None else {job.id: empty[job.id].dtype}
    types |= {job.time: time} | ({"cutoff": time, job.target: float} if job.windows else {})
    types |= dict.fromkeys(job.probabilities, float)
    return pandas.DataFrame({name: pandas.Series(dtype=kind) for name, kind in types.items()})


def _forecast_partition(rows: Any, job: PanelJob, types: dict[Any, Any]) -> Any:
    pandas, future = require("pandas", "dask"), None
    if _IS_FUTURE in rows:
        rows, future = rows[~rows[_IS_FUTURE]], rows[rows[_IS_FUTURE]]
    if not len(rows):
        return pandas.DataFrame({name: pandas.Series(dtype=kind) for name, kind in types.items()})
    result, notes = job.forecasts(rows, future)
    for note in notes:
        # From a worker, only this form reaches the user.
        (require("distributed", "dask") if in_worker() else warnings).warn(note, stacklevel=2)
    for name, kind in types.items():
        # Text shows that it has a zone only once it is read, so it keeps just its clock times.
        if hasattr(result[name].dtype, "tz") and not hasattr(kind, "tz"):
            result[name] = result[name].dt.tz_localize(None)
    return result.astype(types)
