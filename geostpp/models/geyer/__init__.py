"""The multi-scale space-time Geyer saturation process."""
