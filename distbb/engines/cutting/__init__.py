"""A variance beside caps on other risks. Planes stand in for those caps, so that the variance keeps its kernel."""
