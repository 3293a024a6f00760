"""Finding and parsing driving logs, however they were saved."""
