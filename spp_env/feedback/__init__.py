"""What every part may tell its user: errors, size limits, progress, and commands to paste."""
