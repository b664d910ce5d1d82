"""The outputs as plain or Dask arrays, from the model or from the data."""
