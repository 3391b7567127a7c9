"""Policies, the control loop that flies them, and one whole episode of that loop.

sensors -> estimator -> pilot -> shield -> delay -> drone
"""
