"""What mosaik steps, and the physics behind it. Nothing here imports `cosim`."""
