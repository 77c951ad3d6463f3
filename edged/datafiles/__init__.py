"""Reading owners' data files as they come. `site_data` gives load and PV, and `battery_log_file` a battery's log."""
