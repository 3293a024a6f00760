"""Why a model fails a lap, found by experiment."""
