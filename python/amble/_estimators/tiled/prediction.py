"""Predicting with a model whose rows are divided by place: each point on its tile."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._records import NeighborMetric
from ..._runtime.dask.prediction import as_list, frozen
from ..._runtime.running import running
from ..._typing import Array, Table
from ..table_estimator import AlreadyRead, TableEstimator
from .passes import as_observations
from .survey import read_target


class TiledPredictions(TableEstimator):
    @property
    def _is_tiled(self) -> bool:
        return self.__sklearn_is_fitted__() and self._posterior.tiles is not None

    def _without_tiles(self) -> Any:
        """Small enough to send to every worker."""
        return frozen(self, _posterior=replace(self._posterior, tiles=None))

    def _on_tiles(self, method: str, X: Table, options: dict[str, Any], *y: Table) -> list[Any]:
        """The outputs of a method that works row by row, and may take ``y`` too."""
        x, tiles = self._read(X)[0], self._posterior.tiles
        assert tiles is not None
        for name in ("noise_variance", "censored"):
            if np.ndim(options.get(name, 0)):
                self._posterior.require_rows(f"{name} for each row")
        points = np.hstack([x, *(read_target(each, len(x)) for each in y)])
        predict = partial(_predict, self._without_tiles(), tiles.layout.metric, method, options)
        return tiles.predict(predict, self._posterior.plan.columns, points)

    def _on_tiles_lazily(
        self, method: str, parts: list[Any], options: dict[str, Any], blanks: list[Any]
    ) -> list[Any]:
        model, tiles = self._without_tiles(), self._posterior.tiles
        assert tiles is not None
        predict, read = (
            partial(_predict, model, tiles.layout.metric, method, options),
            partial(_read, model),
        )
        return tiles.predict_lazily(predict, read, self._posterior.plan.columns, parts, blanks)


def _read(model: TableEstimator, X: Table) -> Array:
    return model._read(X)[0]


def _predict(
    model: TableEstimator,
    metric: NeighborMetric,
    method: str,
    options: dict[str, Any],
    rows: Array | None,
    points: Array,
) -> list[Any]:
    if rows is not None:
        with running(model.n_jobs) as runner:
            posterior = model._posterior.among(runner, as_observations(rows), metric)
        model = frozen(model, _posterior=posterior)
    x, y = np.hsplit(points, [model.n_features_in_])
    return as_list(getattr(model, method)(AlreadyRead(x), *y.T, **options))
