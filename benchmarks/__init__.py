"""truss_bnb beside SCIP and HiGHS. Run `python -m benchmarks --help`."""
