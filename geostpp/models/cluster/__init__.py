"""The hierarchical cluster process of Albert-Green (2016): clusters within clusters."""
