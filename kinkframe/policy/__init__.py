"""Predictions and reforms, which work through the model."""
