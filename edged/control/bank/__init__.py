"""One battery: what is known of it, its cutoff, and what its chargers are told."""
