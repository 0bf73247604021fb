"""Statistics of locations: centres, distributions, rotations, densities and sites."""
