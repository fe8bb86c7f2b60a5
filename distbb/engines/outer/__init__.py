"""Outer approximation: tangents stand in for what a kernel cannot state, and more are added where they mislead it."""
