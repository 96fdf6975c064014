"""Reading a frame's columns as numbers or categories."""
