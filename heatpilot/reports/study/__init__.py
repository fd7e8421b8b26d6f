"""A study of a published case: its results, figures, text and files."""
