"""Plans the units of work, runs them in process, in a pool or on Dask, and resumes."""
