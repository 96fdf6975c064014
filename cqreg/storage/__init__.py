"""What a result holds, and the files that hold it."""
