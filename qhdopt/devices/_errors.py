"""Errors that keep the jobs and shots already paid for, so that a fit can resume."""

from typing import Any, TypeAlias

from qhdopt._validation import FloatArray

Jobs: TypeAlias = list[str] | str | None  # of one fit: problem ids, or a task's ARN
_ADVICE, _LEDGER = "_resumption", "_progress"  # attributes, which pickles keep


class _Receipt:
    """The record of paid work that both errors share."""

    samples: FloatArray | None = None
    problem_ids: tuple[str, ...] = ()
    task_arn: str | None = None


class DeviceError(_Receipt, RuntimeError):
    """A device, or a job on it, has failed.

    Pass the error to the estimator's `resume`, to continue without paying again for
    the jobs that have finished.

    Attributes
    ----------
    samples : ndarray of shape (n, d) or None
        The shots of the annealer's jobs that had finished.
    problem_ids : tuple of str
        Leap's ids of all jobs that were submitted, finished or not.
    task_arn : str or None
        The ARN of the Braket task, if one was created.

    See Also
    --------
    qhdopt.DWaveQHD.resume, qhdopt.BraketQHD.resume : Continue the fit.
    DeviceInterrupt : The same, after Ctrl-C.
    """


class DeviceInterrupt(_Receipt, KeyboardInterrupt):
    """Ctrl-C while a device was at work.

    See Also
    --------
    DeviceError : Has the same attributes, and is resumed in the same way.
    """


class NothingToResumeError(ValueError):
    """`resume` looked in the records on disk, and found no job that exists."""


def attach_ledger(error: BaseException, ledger: Any) -> None:
    """Let `error` carry what an annealer's `resume` needs beyond the ids."""
    vars(error)[_LEDGER] = ledger


def ledger_of(earlier: Any) -> Any:
    """Return the `Ledger` that an annealer's error carries, or else None."""
    return vars(earlier).get(_LEDGER) if isinstance(earlier, _Receipt) else None


def advise(error: BaseException, jobs: Jobs, opening: str) -> None:
    """Add to `error` a sentence that starts with `opening` and says how to resume."""
    advice = f"{opening} call resume(problem, {repr(jobs) if jobs else 'error'})."
    vars(error)[_ADVICE] = jobs, advice
    add_to_message(error, advice)


def withdraw_advice(error: BaseException) -> Jobs:
    """Undo `advise`, and return the jobs that it named.

    A wrapper such as `Zoom` needs this, because the user must call its `resume`, and
    not that of the estimator inside.
    """
    jobs, advice = vars(error).pop(_ADVICE, (None, ""))
    if advice in getattr(error, "__notes__", ()):
        error.__notes__.remove(advice)
    elif advice and isinstance(error, _Receipt):
        error.args = (str(error).replace(f" {advice}", ""),)
    return jobs


def add_to_message(error: BaseException, text: str) -> None:
    """Append `text` to a device error's message, or to any other error as a note."""
    if isinstance(error, _Receipt):
        error.args = (f"{error} {text}".strip(),)
    else:
        error.add_note(text)
