"""How edged starts and ends. A stop and `edged safe` end in the same way."""
