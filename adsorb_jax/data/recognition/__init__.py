"""Recognising a table's columns and its experiment from the headers."""
