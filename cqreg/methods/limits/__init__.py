"""The methods for limits that are known in every row."""
