"""Settings, the runner, checkpoints, and the factors that come out of the sums."""
