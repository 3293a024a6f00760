"""Probation and guarded rollouts: the evidence, the rules, and the guard that applies them."""
