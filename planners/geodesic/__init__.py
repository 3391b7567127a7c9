"""The static time-to-reach table of a map, for a vehicle that can turn on the spot.

It is the solution of the eikonal equation |grad T| = 1 round the grown obstacles. Among polygons
that solution is exact in closed form: the least, over the corners a point can see, of the distance
to the corner plus the corner's own value. No grid is involved, so no wall is too thin for it and no
gap too narrow. It bounds the Dubins value from below, and so tells the solver which cells matter.
"""
