"""Which loads run."""
