"""False alarms and power of the calibrated test."""
