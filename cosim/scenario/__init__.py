"""Scenario files in, one checked and frozen `Scenario` out."""
