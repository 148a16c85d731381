"""Running independent pieces of work in processes or on Dask, and keeping those that are finished."""
