"""The plant as an ngspice circuit.

It takes the grid's data and a power flow to start from, but none of the plant's code, so that the
two can check each other.
"""
