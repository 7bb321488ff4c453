"""An exception as CPython would show it, less the frames of SimPy and of this package."""

import traceback

MAX_FRAMES = 12
MAX_LINKS = 4

CAUSE = "The above exception was the direct cause of the following exception:"
CONTEXT = "During handling of the above exception, another exception occurred:"


def frames(error: BaseException) -> list[str]:
    return [
        f'  File "{frame.f_code.co_filename.split("/", 2)[-1]}", line {line}, '
        f"in {frame.f_code.co_name}"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__package__", "") not in ("hermis", "simpy")
    ]


def summary(error: BaseException) -> str:
    """Its type and message, and any notes."""
    return "".join(traceback.format_exception_only(error)).rstrip()


def is_copy(error: BaseException) -> bool:
    """SimPy hands a copy of a process's exception to each process that waits for it."""
    cause = error.__cause__
    return cause is not None and type(cause) is type(error) and cause.args == error.args


def lines(error: BaseException, links: int = MAX_LINKS) -> list[str]:
    """Its traceback, after those of the exceptions that led to it."""
    own = frames(error)
    while is_copy(error) and error.__cause__ is not None:
        error = error.__cause__
        own += frames(error)
    before = []
    if links > 0 and error.__cause__ is not None:
        before = [*lines(error.__cause__, links - 1), CAUSE]
    elif links > 0 and error.__context__ is not None and not error.__suppress_context__:
        before = [*lines(error.__context__, links - 1), CONTEXT]
    heading = ["Traceback (most recent call last):"] if own else []
    members = error.exceptions[:links] if isinstance(error, BaseExceptionGroup) else ()
    inner = [f"    {line}" for member in members for line in lines(member, links - 1)]
    return [*before, *heading, *own[-MAX_FRAMES:], summary(error), *inner]


def report(error: BaseException) -> str:
    """The reason for a fault. Its first line names the exception that ended the run."""
    shown = lines(error)
    if shown[-1] == summary(error):
        shown.pop()
    if isinstance(error, ModuleNotFoundError):
        shown.append("A run can import only what the model's code names. Import it at the top.")
    return "\n".join([f"it raised {summary(error)}", *shown])
