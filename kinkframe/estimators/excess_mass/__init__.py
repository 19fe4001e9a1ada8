"""Excess mass over a polynomial."""
