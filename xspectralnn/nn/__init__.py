"""The networks, the loss and the two solvers, in torch. Nothing here knows of xarray or Dask."""
