"""Fourteen rate laws for transesterifying jatropha oil with butanol (Keneni and Marchetti 2021)."""
