"""Bounds at a convex kink, from the two edges of the hidden ranks."""
