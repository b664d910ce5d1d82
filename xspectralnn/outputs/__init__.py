"""The outputs of a fitted model as plain or Dask arrays, in the model's scaled units."""
