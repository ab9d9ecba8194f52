"""The paper's studies and the benchmark: cells for the runner, and a report of its table."""
