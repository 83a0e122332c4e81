"""The fit of all regions: its speed beside cabinetry, and its false alarms."""
