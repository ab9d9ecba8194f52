"""The paper's studies. Each is cells for the runner, and a section made from their scores."""
