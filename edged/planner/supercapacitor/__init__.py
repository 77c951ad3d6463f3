"""The plan for a battery behind a supercapacitor."""
