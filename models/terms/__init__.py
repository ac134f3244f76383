"""The summands of log risk, a module for each kind."""
