"""What every part may tell its user: errors, checks, size limits, progress, and commands to paste."""
