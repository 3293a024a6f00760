"""Driving a whole lap, grading it and reporting on it."""
