"""Makes a ``Problem`` from what another library or a file describes."""
