"""What can go wrong on R's side. After each of these the next call works."""


class RError(RuntimeError):
    """R raised an error; the message is R's. Also the base of the other failures of R.

    Examples:
        >>> import pathlib, rbridge
        >>> _ = pathlib.Path("task.R").write_text("task <- function() stop('singular')")
        >>> try:
        ...     rbridge.run("task.R", "task")
        ... except rbridge.RError as error:
        ...     print("singular" in str(error))
        True
    """


class RUnavailable(RError):
    """R, rpy2 or an R package cannot be loaded. The message gives the command that mends it.

    Examples:
        >>> import hyperpar as hp, rbridge
        >>> X, y = hp.simulate(60, 20, h2=0.8, seed=0)
        >>> try:
        ...     penalty = rbridge.mgcv(X, y).penalty
        ... except rbridge.RUnavailable:
        ...     penalty = hp.estimate(X, y).penalty
    """


class RNotRecorded(RUnavailable):
    """A recording has no answer to this call, and R cannot be asked. The message says what differs.

    Attributes:
        outdated: Whether it has answers of the same function to other inputs or code.

    Examples:
        >>> import rbridge
        >>> issubclass(rbridge.RNotRecorded, rbridge.RUnavailable)
        True
    """

    outdated: bool = False


class RCrash(RError):
    """The process that holds R died during the call.

    Examples:
        >>> import pathlib, rbridge
        >>> _ = pathlib.Path("task.R").write_text("task <- function() quit('no', 1)")
        >>> try:
        ...     rbridge.run("task.R", "task")
        ... except rbridge.RCrash:
        ...     print("R died")
        R died
    """


class RTimeout(RError):
    """The call took longer than its `timeout`, and was stopped.

    Examples:
        >>> import pathlib, rbridge
        >>> _ = pathlib.Path("task.R").write_text("task <- function() Sys.sleep(60)")
        >>> try:
        ...     rbridge.run("task.R", "task", timeout=0.1)
        ... except rbridge.RTimeout:
        ...     print("too slow")
        too slow
    """


class RInterrupt(KeyboardInterrupt):
    """Ctrl-C stopped the call.

    Not an `RError`, so that a loop that skips R's failures still stops when it is told to.

    Examples:
        >>> import rbridge
        >>> issubclass(rbridge.RInterrupt, rbridge.RError)
        False
    """
