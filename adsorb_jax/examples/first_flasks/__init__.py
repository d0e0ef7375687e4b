"""Before any data: the flasks that best fix a Langmuir isotherm, from a rough guess of it."""
