"""The Hamilton-Jacobi solver for the time-varying reach-avoid problem of a Dubins vehicle."""
