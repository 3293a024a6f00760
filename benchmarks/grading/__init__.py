"""Grades: how far to trust them, and how long they take."""
