"""Measurements of whole collections: false alarms of the verdict, and how the cost grows."""
