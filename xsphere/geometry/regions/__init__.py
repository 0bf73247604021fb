"""Parts of the unit sphere.

A `Patch` has an area, a test for points, and a `Boundary` of circular arcs. Length, centroid, distance,
sampling and outline follow from those three, in the same way for caps, boxes and polygons.
"""
