"""Two results, or a result and a lab capture, side by side."""
