"""Errors whose message is written for the user, and is shown without a traceback."""


class SakError(Exception):
    """Something failed for a reason that the message names."""


class InputError(SakError, ValueError):
    """A flag, file or record cannot be used as given."""
