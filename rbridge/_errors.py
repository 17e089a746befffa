"""What can go wrong on R's side. After each of these the next call works."""


class RError(RuntimeError):
    """R raised an error; the message is R's. Also the base of the other failures of R."""


class RUnavailable(RError):
    """R, rpy2 or an R package cannot be loaded. The message gives the command that mends it."""


class RNotRecorded(RUnavailable):
    """A recording has no answer to this call, and R cannot be asked. The message says what differs.

    Attributes:
        outdated: Whether it has answers of the same function to other inputs or code.

    Examples:
        >>> issubclass(RNotRecorded, RError)
        True
    """

    outdated: bool = False


class RCrash(RError):
    """The process that holds R died during the call."""


class RTimeout(RError):
    """The call took longer than its `timeout`, and was stopped."""


class RInterrupt(KeyboardInterrupt):
    """Ctrl-C stopped the call.

    Not an `RError`, so that a loop that skips R's failures still stops when it is told to.
    """
