"""The shot-noise Cox process of Møller and Diaz-Avalos (2008): clusters of events, day by day."""
