"""Figures and the HTML page. They draw what a study computed, and compute nothing."""
