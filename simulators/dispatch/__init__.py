"""The choice of each virtual resistance: the objective and its optimisers."""
