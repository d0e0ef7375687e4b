"""Choosing experiments: design spaces, forecasts, criteria, the search and the sweep."""
