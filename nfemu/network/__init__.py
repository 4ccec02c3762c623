"""A running network: starting its processes, watching it and steering it."""
