"""Studies that ship with the transport library."""
