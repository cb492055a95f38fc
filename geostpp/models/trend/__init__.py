"""The log-linear trend that model families share: formula, design and likelihood."""
