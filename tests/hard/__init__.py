"""Real designs with simulated outcomes, scored by how often an interval is wrong in silence."""
