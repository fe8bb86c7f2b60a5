"""The backend for risks over scenarios, as the objective and as caps. docs/scenario-kernel.md derives it."""
