"""EMORe+: our extension of EMORe, which follows the body's pose through time."""
