"""The backend for a variance with one interval on each side of each asset. docs/mathematics.md derives it."""
