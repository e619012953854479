"""Limits under which a small Dask collection is treated as a large one."""

from unittest import mock

from amble._estimators.tiled import passes

LIMITS = {"SURVEYED_ROWS": 2000, "SCATTERED_ROWS": 600, "KEPT_ROWS": 300, "TILE_ROWS": 1000}


def small_tiles(**limits):
    return mock.patch.multiple(passes, **LIMITS | {"PATCHES": 25, "PATCH_ROWS": 80} | limits)
