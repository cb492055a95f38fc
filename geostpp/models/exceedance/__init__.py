"""The chance that an event is large, and the process of large events."""
