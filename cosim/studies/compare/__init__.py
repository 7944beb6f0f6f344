"""Fixed Rv, GA and ADE side by side, each through the co-simulation of `cosim run`."""
