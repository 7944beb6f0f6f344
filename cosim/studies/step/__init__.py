"""The response to a change: what is tried, for how long, what came of it, and the verdict."""
