"""Arrays whose bare converters edged drives itself."""
