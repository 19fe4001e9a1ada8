"""Randomised choice sets as instruments."""
