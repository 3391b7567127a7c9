"""Flying policies and reporting on them."""
