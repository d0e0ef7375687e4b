"""Studies that ship in the wheel. Each is a package of files, described by its docstring."""
