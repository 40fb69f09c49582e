"""The errors a user can meet. Each message names the cause."""


class FreshgateError(Exception):
    """Base of every error that Freshgate raises on purpose."""

    exit_code = 1


class BadInput(FreshgateError, ValueError):
    """A setting or a file cannot be used."""

    exit_code = 2


class RunFailed(FreshgateError):
    """The input was fine, but the broker, a peer or the machine let the run down."""


class Stopped(RunFailed):
    """A signal ended work that has no natural place to stop."""

    def __init__(self) -> None:
        super().__init__("stopped by a signal before the work was done")
