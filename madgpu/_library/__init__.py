"""The functions that users call on their own data: robust.py has the estimates, rules.py the rest.

Each call is a pipeline of five steps.

1. Read (reading/): turn any container into numbers and masks of gaps.
2. Slice (slices.py, and windows/ for moving windows): cut the data into pieces that fit in the
   cache, and group the samples of each piece by their size.
3. Measure (measure.py, with rounding.py and compiled.py): find each sample's centre and raw scale.
4. Judge (judging.py, intervals.py): apply the cutoff or the quantiles for that size.
5. Warn (diagnostics/): say once if the data break a rule's assumptions.

workers.py shares the pieces among threads, and quick.py is a short cut for one small sample.
constants/ finds a call's factors and quantiles, and simulates those that no table has. lookups.py
gives them directly, as `factor` and `cutoff`. signatures.py has the types of the arguments and
results.
"""
