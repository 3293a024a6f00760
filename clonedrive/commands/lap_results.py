"""What `evaluate` prints of laps."""

from clonedrive.api.evaluation.grading import GradedModel
from clonedrive.api.evaluation.marking import Marks
from clonedrive.api.evaluation.summary import verdict_on
from clonedrive.output import print_table
from clonedrive_core.plumbing.errors import one_line

_LONGEST_LINE = 1000


def print_grades(graded: GradedModel, is_named: bool) -> None:
    for line in graded.lines or [f"broken: {graded.fault}"]:
        if line.startswith(" "):
            print(line)
        else:
            print(one_line(f"{graded.name}: {line}" if is_named else line, _LONGEST_LINE))


def print_marks(marks: Marks, has_table: bool) -> None:
    if marks.report:
        print("\nReport:", ", ".join([str(marks.report), *marks.films]))
    if has_table:
        print(f"\n{verdict_on(marks.models)}\n")
        print_table(marks.table.headings, marks.table.rows)
