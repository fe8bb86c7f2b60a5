"""The backend for a variance under any rules that are affine on pieces. docs/piecewise.md derives it."""
