"""Getting forecasts and plans beside the tick."""
