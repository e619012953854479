"""Training rows that stay in the partitions of Dask collections."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

from ... import _core
from ..._inputs.dates import Origins
from ..._inputs.lazy import is_lazy_frame
from ..._inputs.tables import Inputs, read_inputs
from ..._records import CodedRows, KnotValues, RemoteRows, SummedRows
from ..._runtime.dask.cluster import reduced
from ..._runtime.dask.partitions import Part, on_each, paired_partitions
from ..._runtime.extras import require
from ..._runtime.running import running
from ..._typing import Array, Table
from ..likelihoods import Likelihood, likelihood_of
from .form import StringForm
from .rows import Data, PartitionedRows, Survey, encode

_MOST_PAIRS = 2**26


@dataclass(frozen=True)
class RowsOnWorkers:
    # Delayed, so that each pass reads a partition anew and none need be held.
    parts: list[Part]
    likelihood: Likelihood
    origins: Origins
    most_knots: ClassVar[int] = 2**22

    @classmethod
    def of(cls, X: Table, y: Table, likelihood: Likelihood) -> "RowsOnWorkers":
        if not likelihood.factorises:
            raise TypeError(
                "a Dask collection needs a likelihood that is a sum over the rows; if yours is, "
                "set its attribute factorizes = True"
            )
        rows = cls(paired_partitions(X, y), likelihood, {})
        dtypes = X.dtypes if is_lazy_frame(X) and X.ndim == 2 else [X.dtype]
        if all(dtype.kind in "fiub" for dtype in dtypes):
            return rows
        # Any dates are measured from those of the first partition that has rows.
        found = (part.compute() for part in rows._each(_origins))
        return replace(rows, origins=next((first for first in found if first is not None), {}))

    def _each(self, function: Any, *arguments: Any) -> list[Any]:
        return on_each(self.parts, partial(_call, function, replace(self, parts=[]), arguments))

    def read(self, X: Table, y: Table) -> tuple[Inputs, Any]:
        """One partition, measured from the origins."""
        inputs = read_inputs(X)
        measured = replace(inputs, values=inputs.since(self.origins), ticks={})
        return measured, self.likelihood.read(y, len(inputs.values))

    def survey(self, runner: _core.Runner, limit: int) -> Survey:
        found: Survey | None = reduced(self._each(_survey, limit), partial(_merge, limit), 16)
        if found is None:
            raise ValueError("X has no rows")
        return found

    def data(self, runner: _core.Runner, form: StringForm) -> Data:
        if form.has_statistics:
            knots = form.sizes
            if (pairs := (sum(knots) ** 2 - sum(size**2 for size in knots)) // 2) > _MOST_PAIRS:
                raise ValueError(
                    f"each partition would give {8e-9 * pairs:.1f} GB of counts, one for every "
                    "two knots; lower max_knots"
                )
            return SummedRows(reduced(self._each(_tabulate, form), _add, 4))
        return PartitionedRows(self._each(_encode, form))


def _call(
    function: Any, rows: RowsOnWorkers, arguments: tuple[Any, ...], number: int, X: Table, y: Table
) -> Any:
    with running() as runner:
        return function(rows, *arguments, runner, X, y)


def _origins(rows: RowsOnWorkers, runner: _core.Runner, X: Table, y: Table) -> Origins:
    return read_inputs(X).origins


def _survey(rows: RowsOnWorkers, limit: int, runner: _core.Runner, X: Table, y: Table) -> Survey:
    inputs, y = rows.read(X, y)
    return Survey.of(runner, inputs, y if rows.likelihood.is_numeric else None, limit)


def _merge(limit: int, parts: list[Survey]) -> Survey:
    with running() as runner:
        return Survey.merged(runner, parts, limit)


def _encode(
    rows: RowsOnWorkers, form: StringForm, runner: _core.Runner, X: Table, y: Table
) -> CodedRows:
    inputs, y = rows.read(X, y)
    return encode(runner, form, inputs.values, y)


def _tabulate(
    rows: RowsOnWorkers, form: StringForm, runner: _core.Runner, X: Table, y: Table
) -> Array:
    coded = _encode(rows, form, runner, X, y)
    return _core.tabulate(runner, coded.codes, coded.y, form.sizes)


def _add(parts: list[Array]) -> Array:
    total = parts[0].copy()
    for part in parts[1:]:
        total += part
    return total


def _log_density(
    likelihood: Any,
    link: object,
    latents: list[KnotValues],
    params: Array,
    part: CodedRows | None,
) -> float:
    if part is None:
        return 0.0
    runner, core = _core.Runner(1), likelihood_of(likelihood).in_core(part.observed)
    f = _core.latent_values(runner, part.codes, link, latents)
    return core.log_density(runner, f, part.y, params.tolist())


@contextmanager
def summed_on_workers(rows: PartitionedRows, form: StringForm) -> Iterator[RemoteRows]:
    """The sampler's data, for as long as the workers hold the encoded rows."""
    dask = require("dask", "dask")
    held = list(dask.persist(*rows.partitions))

    def total(latents: list[KnotValues], params: Array) -> float:
        term = partial(_log_density, form.likelihood, form.link, latents, params)
        return float(sum(dask.compute(*map(dask.delayed(term, pure=False), held))))

    try:
        yield RemoteRows(total)
    finally:
        held.clear()
