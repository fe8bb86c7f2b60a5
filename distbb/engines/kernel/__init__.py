"""The compiled engine: one root, tuning, trust and fallback, around backends that each relax and search a node."""
