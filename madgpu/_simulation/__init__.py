"""Driving a run: its options, the runner, pools, signals and progress."""
