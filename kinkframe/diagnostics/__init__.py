"""Checks of a fitted design's assumptions, where the data can speak to them."""
