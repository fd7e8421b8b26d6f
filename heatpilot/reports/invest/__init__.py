"""An investment's summary for the terminal, as a page and as CSV."""
