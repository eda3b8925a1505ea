"""What runs on a gateway and its sensors, with NumPy and SciPy alone."""
