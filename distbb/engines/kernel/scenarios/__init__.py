"""The backend for risks over scenarios, as the objective and as caps. docs/engines.md derives it."""
