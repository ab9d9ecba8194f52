"""Every source becomes one plain `Table`. The options and the guesses are applied to that."""
