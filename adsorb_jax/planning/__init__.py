"""Choosing experiments: design spaces, predictions, criteria, the search and the sweep."""
