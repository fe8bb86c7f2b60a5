"""The errors that distbb raises."""


class DistbbError(Exception):
    """Base of every error that distbb raises on purpose."""

    exit_code = 1


class InputError(DistbbError, ValueError):
    """A key, flag or file is wrong. The message names it and the fix."""

    exit_code = 2


class UnsupportedError(InputError):
    """The keys are valid one by one, but distbb does not solve this combination."""


class InfeasibleError(DistbbError):
    """No portfolio meets the rules."""

    exit_code = 3


class ClusterError(DistbbError):
    """Ray could not be started or reached, or its workers keep failing."""
