"""Timings beside the peers. Run ``python -m tests.benchmarks`` from the project's root."""
