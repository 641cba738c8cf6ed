"""Errors whose message is written for the user, and is shown without a traceback."""


class SakError(Exception):
    """Something failed for a reason that the message names."""


class InputError(SakError, ValueError):
    """A flag, file or record cannot be used as given."""


class AmbiguityError(InputError):
    """The file can be read in two ways. It stops the reading, where a bad row would be skipped."""
