"""Any file or frame as a table of named columns. Knows nothing of portfolios."""
