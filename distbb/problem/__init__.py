"""The validated, immutable problem; scoring and checking any weights; the result."""
