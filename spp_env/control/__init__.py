"""The control loop: sensors -> estimator -> pilot -> shield -> delay -> drone."""
