"""Finds the table and its header among the rows, and assigns roles to its columns."""
