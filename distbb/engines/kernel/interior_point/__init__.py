"""The backend for a variance under any rules that are affine on pieces. docs/engines.md derives it."""
