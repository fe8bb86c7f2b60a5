"""A book: one problem for many accounts, whose holdings come in one table."""
