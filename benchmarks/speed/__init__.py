"""histagree's speed and memory beside its peers. `docs/validation/speed.md` gives the method."""
