"""Runs distbb beside general solvers and renders the comparison: `python -m scripts.benchmark --help`."""
