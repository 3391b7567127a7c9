"""The tracking game: how closely a drone can follow any nominal trajectory, in any wind."""
