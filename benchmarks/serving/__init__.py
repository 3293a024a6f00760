"""The services: latency, throughput, swaps and memory."""
