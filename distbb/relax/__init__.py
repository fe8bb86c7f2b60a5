"""Relaxations of every model, solved with HiGHS, and their safe bounds."""
