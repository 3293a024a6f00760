"""Finding which track a real recording shows, and where on it each row is."""
