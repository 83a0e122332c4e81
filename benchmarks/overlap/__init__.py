"""False alarms and power for histograms that share events."""
