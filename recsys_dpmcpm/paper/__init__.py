"""The paper's studies. Each makes tasks for the runner, and a report section from their scores."""
