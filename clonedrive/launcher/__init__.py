"""Running the three services as local processes, for `up` and `demo`."""
