"""Where a call gets its factors, cutoffs and quantiles: shipped tables, a run, or a simulation."""
