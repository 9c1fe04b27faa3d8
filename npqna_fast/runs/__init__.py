"""Many starts: where they begin, who solves them, and what is kept. Private."""
