"""A Dask array of predictions that can be assigned to the frame that they came from.

Dask's ``assign`` pairs a plain array with an index that it computes separately, which fails for
most frames, parquet among them. But it calls a value that is callable, and takes the series that
comes back. So this array also holds the same numbers as a series, and keeps that up through
arithmetic and the choice of a column.
"""

import operator
from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np

from ..._inputs.lazy import is_lazy_frame
from ..._typing import Table
from ..extras import require
from .partitions import blank_of

_Array: Any = require("dask.array", "dask").Array
_meta_of: Any = require("dask.array.utils", "dask").meta_from_array
_REFLECTED = ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "and", "or")
_OTHERS = ("neg", "abs", "invert", "lt", "le", "gt", "ge", "eq", "ne")


class AssignableArray(_Array):  # type: ignore[misc]
    # The same numbers as a Dask series, or as a frame if there are two axes.
    _columns: Table
    # Dask's token for the frame that the rows are from.
    _source: str
    # Dask's name for this array when it was made. An edit in place changes the name.
    _first_name: str

    @classmethod
    def of(cls, array: Any, columns: Table, source: str) -> "AssignableArray":
        made = cls(array.dask, array.name, array.chunks, meta=_meta_of(array))
        made._columns, made._source, made._first_name = columns, source, array.name
        return made

    def _plain(self) -> Any:
        return _Array(self.dask, self.name, self.chunks, meta=_meta_of(self))

    def __call__(self, frame: Table) -> Table:
        if not is_lazy_frame(frame):
            return self.compute()
        if self.ndim != 1 or not _has_columns(self):
            return frame.assign(values=self._plain())["values"]
        options = {"meta": blank_of(self._columns), "align_dataframes": False}
        return frame.map_partitions(_by_position, self._columns, **options)

    def __getitem__(self, index: Any) -> Any:
        array = self._plain()[index]
        match index:
            case (slice(start=None, stop=None, step=None), Integral()) if _has_columns(self):
                return self.of(array, self._columns[int(index[1]) % self.shape[1]], self._source)
        return array

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        if method == "__call__" and not options and ufunc.nout == 1 and not ufunc.signature:
            return _elementwise(ufunc, operands)
        return super().__array_ufunc__(ufunc, method, *operands, **options)


def _by_position(frame: Table, values: Table) -> Table:
    return values.set_axis(frame.index)


def _has_columns(operand: Any) -> bool:
    return isinstance(operand, AssignableArray) and operand.name == operand._first_name


def _elementwise(function: Callable[..., Any], operands: tuple[Any, ...]) -> Any:
    plain = [x._plain() if isinstance(x, AssignableArray) else x for x in operands]
    columns = [x._columns if _has_columns(x) else x for x in operands]
    layouts = {(x._source, x.ndim) for x in operands if _has_columns(x)}
    if len(layouts) != 1 or not all(np.isscalar(x) or is_lazy_frame(x) for x in columns):
        return function(*plain)
    if any(map(is_lazy_frame, operands)):
        return function(*columns)
    return AssignableArray.of(function(*plain), function(*columns), layouts.pop()[0])


def _define_operator(name: str, reflected: bool) -> None:
    function = getattr(operator, f"__{name}__")

    def method(*operands: Any) -> Any:
        return _elementwise(function, operands[::-1] if reflected else operands)

    setattr(AssignableArray, f"__{'r' * reflected}{name}__", method)


for _name in _REFLECTED + _OTHERS:
    _define_operator(_name, reflected=False)
for _name in _REFLECTED:
    _define_operator(_name, reflected=True)
