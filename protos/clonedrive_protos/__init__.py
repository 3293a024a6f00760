"""The contracts between the services. Regenerate the stubs with `python protos/generate.py`."""
