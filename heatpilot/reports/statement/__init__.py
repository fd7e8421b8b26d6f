"""The settlement of a real plant's day, month or year."""
