"""The network and its units as arrays, with the power flow, the cost and the limits."""
