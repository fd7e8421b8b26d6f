"""The Helsinki and Shanghai cases of Mikkola's thesis."""
