"""Prices, loads and renewables as series in time."""
