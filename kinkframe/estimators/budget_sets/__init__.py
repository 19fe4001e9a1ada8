"""The regression of outcomes on whole budget sets."""
