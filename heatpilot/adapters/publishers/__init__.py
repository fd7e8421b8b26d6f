"""Publishers' services and documents: prices, weather and the grid's data."""
