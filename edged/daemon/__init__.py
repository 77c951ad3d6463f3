"""The tick and what runs beside it."""
