"""The design problem that a study poses."""
