"""The judge of each cycle: plant against power flow, limits, stability and cost."""
