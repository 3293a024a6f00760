"""Going on from a checkpoint with the recipe that began it, whatever it would come to today."""

from collections.abc import Iterable
from dataclasses import replace

from clonedrive_trainer.training.checkpoint import Checkpoint
from clonedrive_trainer.workflows import legacy
from clonedrive_trainer.workflows.plans import Plan

_NOTE = "An earlier release began this run, so it goes on with the recipe as that read it."


def as_begun(plan: Plan, saved: Checkpoint, seed: int, earlier_plans: Iterable[Plan]) -> Plan:
    """Return the checkpoint's own plan, if the same was asked for, and otherwise `plan`.

    `earlier_plans` are what earlier releases may have made of the request.
    """
    begun = None
    if saved.origin is None:
        begun = legacy.plan_that_wrote(saved, earlier_plans, seed)
    elif saved.origin.request == plan.request:
        begun = replace(plan, recipe=saved.origin.recipe)
        if plan.is_warm_start and not saved.origin.is_warm_start:
            recorded = [source for source in plan.sources if source.role != "practice"]
            begun = Plan(recorded, saved.origin.recipe)
    if begun is None or begun.recipe.identity == plan.recipe.identity:
        return plan
    return replace(begun, request=plan.request, notes=[_NOTE])
