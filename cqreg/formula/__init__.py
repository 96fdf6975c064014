"""From a formula and a frame to checked arrays, and the state that prediction needs."""
