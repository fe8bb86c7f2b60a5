"""Provably optimal portfolios under real-world rules."""
