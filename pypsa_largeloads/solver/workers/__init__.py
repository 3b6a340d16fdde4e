"""Where days are solved: on threads or on a Dask cluster."""
