"""Policies to compare with SPP. They react to what they observe and promise nothing."""
