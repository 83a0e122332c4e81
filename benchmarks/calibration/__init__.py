"""The study of false alarms and power. Run it with ``python -m benchmarks.calibration``."""
