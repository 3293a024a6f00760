"""Grading many submissions at once, each in a process that may crash or hang."""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import closing, redirect_stderr, suppress
from dataclasses import replace
from io import StringIO
from typing import NamedTuple

import cv2

from clonedrive.api.evaluation.candidates import Candidate
from clonedrive.api.evaluation.grading import (
    GradedModel,
    GradingSettings,
    grade_submission,
    loaded_candidate,
)
from clonedrive.api.evaluation.submissions import FLAGS_SUFFIX, Submission
from clonedrive.api.scripts import UnreadScriptError
from clonedrive_core.plumbing.cores import usable_cores
from clonedrive_core.plumbing.errors import UserError, one_line
from clonedrive_core.plumbing.sandbox import CrashedError, Pulse, pulsing
from clonedrive_core.plumbing.shell import as_invoked
from clonedrive_core.plumbing.worker_pool import WorkerPool
from clonedrive_trainer.importing.preprocessing import MissingFlagsError

_CLASS_FROM = 5  # Submissions. A report of so many shows only a few departures of each.
_DEPARTURES_SHOWN_IN_A_CLASS = 2
_LONGEST_SILENCE_S = 60.0  # A worker that is silent for longer is stuck.


class _Job(NamedTuple):
    submission: Submission
    settings: GradingSettings


def grade_all(
    submissions: Sequence[Submission], all_settings: Sequence[GradingSettings]
) -> Iterator[GradedModel]:
    """Grade submissions on every core. What is wrong with a model is in its row."""
    if len(submissions) >= _CLASS_FROM:
        all_settings = [
            replace(adapted, departures_shown=_DEPARTURES_SHOWN_IN_A_CLASS)
            for adapted in all_settings
        ]
    workers = min(usable_cores(), len(submissions))
    with closing(WorkerPool(_work, workers, _LONGEST_SILENCE_S)) as pool:
        jobs = zip(submissions, all_settings, strict=True)
        futures = deque(pool.submit(_Job(*job)) for job in jobs)
        for submission in submissions:
            try:
                yield futures.popleft().result()
            except CrashedError as error:
                yield GradedModel(submission.name, str(error))


def _work(job: _Job, pulse: Pulse) -> GradedModel:
    submission = job.submission
    cv2.setNumThreads(1)
    try:
        with redirect_stderr(StringIO()):  # Or many models' warnings would mingle.
            submission, candidate = _first_readable(submission)
        watched = candidate._replace(name=submission.name, steer=pulsing(candidate.steer, pulse))
        graded = grade_submission(watched, submission, job.settings)
    except (UserError, OSError) as error:
        fault = _fault_in_words(error, submission)
        return GradedModel(submission.name, fault, warnings=list(submission.warnings))
    if any(cause["command"] for track in graded.tracks for cause in track["causes"]):
        submission.keep_files()
    return graded


def _first_readable(submission: Submission) -> tuple[Submission, Candidate]:
    """Where no script says which model is meant, one that cannot be read gives way to the next."""
    try:
        return submission, loaded_candidate(submission)
    except (UserError, OSError) as error:
        for other in submission.alternatives:
            with suppress(UserError, OSError):
                unread = f"{submission.name} cannot be graded: {_fault_in_words(error, submission)}"
                return other._replace(warnings=[*other.warnings, unread]), loaded_candidate(other)
        raise


def _fault_in_words(error: Exception, submission: Submission) -> str:
    fault = as_invoked(one_line(error, 500))
    flags_file = submission.path.with_suffix(FLAGS_SUFFIX).name
    if isinstance(error, MissingFlagsError):
        fault += f". Hand in its drive.py too, or put the flags in {flags_file}"
    elif isinstance(error, UnreadScriptError):
        fault += f". Flags can go in {flags_file}"
    return fault.replace(str(submission.path), submission.name)  # It may lie in a scratch folder.
