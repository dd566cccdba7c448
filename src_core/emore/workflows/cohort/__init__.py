"""Many reconstructions on a Dask cluster."""
