"""Scenarios: the model, its files and its clock."""
