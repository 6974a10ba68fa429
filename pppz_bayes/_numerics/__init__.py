"""Climbers, small linear algebra and Monte Carlo on plain arrays. Nothing here knows a model."""
