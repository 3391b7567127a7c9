"""Turning what a user names into the real thing: policies, checkpoints, options and winds."""
