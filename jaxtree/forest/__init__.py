"""A site as arrays, and its tree as a function of them. Pure JAX: no tables, files or printing."""
