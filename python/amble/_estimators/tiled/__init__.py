"""``GPRegressor`` on more rows than one machine holds: divided by place, on Dask's workers."""
