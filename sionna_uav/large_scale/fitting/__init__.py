"""Laws from measurements, in NumPy and SciPy."""
