"""Linear and mixed-integer forms of a problem, and why its constraints may conflict."""
