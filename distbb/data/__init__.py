"""Readers, estimators, synthetic markets and scenarios."""
