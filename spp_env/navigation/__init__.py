"""Shortest paths round the obstacles, for a disc that can turn on the spot.

The distance to a target solves the eikonal equation |grad T| = 1. Among polygons that solution has
a closed form: the least, over the corners a point can see, of the distance to the corner plus the
corner's own value. No grid is involved, so no wall is too thin for it and no gap too narrow. It is
the planner's distance field, the baselines' route, and what `heading = "auto"` follows.
"""
