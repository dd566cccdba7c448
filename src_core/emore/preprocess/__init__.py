"""From raw readouts to the data that the solver fits."""
