"""The terms from which objectives are built. Their public names are in ``npqna_fast``."""
