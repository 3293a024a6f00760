"""The sections of the HTML reports on recordings and models."""
