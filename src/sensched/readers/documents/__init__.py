"""JSON, YAML, NumPy, MATLAB and Octave files as plain data."""
