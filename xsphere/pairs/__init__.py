"""The pair engine: exact counts and sums over all pairs of points, by distance, in linear memory.

`slots` turns distances into thresholds on squared chords, `walk` finds the leaves in reach of each other,
`counts` and `sums` are the kernels, and `engine` shares the leaves out among tasks.
"""
