"""Engines turn a block of repetitions into integer sums, on a CPU or a GPU."""
