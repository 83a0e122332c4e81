"""The time and memory of a large analysis, and the time of its plots beside plain mplhep."""
