"""What a person can ask for. Studies compute; they never draw or print."""

from collections.abc import Callable

Progress = Callable[[int, int], None]
"""Called as a study goes, with the work done and the work planned."""
