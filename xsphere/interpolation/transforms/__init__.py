"""Changes of variable around an interpolation.

A `Transform` is one step on plain arrays. `sides` fetches what steps need at the stations and the target,
`chain` runs them there and back, and `moments` carries a kriging mean and variance through the inverse.
"""
