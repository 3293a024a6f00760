"""Speed control: identify the car, tune a PI loop for it, and serve the loop over gRPC."""
