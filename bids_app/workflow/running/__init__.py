"""Runs steps in this process, in a pool or on Dask, and logs how they ended."""
