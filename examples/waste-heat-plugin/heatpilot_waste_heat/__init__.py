"""The `waste_heat` kind. Import nothing here: heatpilot loads each module only when it needs it."""
