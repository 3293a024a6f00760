"""The contracts between the services. Regenerate the stubs with `python -m protos.generate`."""
