"""Reading owners' data files as they come. `site_data` gives load and PV, and `log` a battery's log."""
