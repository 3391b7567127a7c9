"""The user's own data: GeoJSON and CSV in, GeoJSON and CSV out."""
