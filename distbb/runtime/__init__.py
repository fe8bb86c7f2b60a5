"""Runs the search in-process, on Ray or on a simulated clock. The only importer of Ray."""
