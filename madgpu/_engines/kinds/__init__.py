"""The kinds of run. Each has a `Sampling` for the whole run, and a `Plan` for each sample size."""
