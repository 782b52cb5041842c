"""The one way from an expression to a train: `plan` it, execute a strategy, and `check` the result."""
