"""Where days, samples and the cases of a sweep are run: on threads or on a Dask cluster."""
