"""The compiled variance engine."""
