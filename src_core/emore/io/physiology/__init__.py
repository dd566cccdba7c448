"""The logs of Siemens' physiological monitoring unit, in both of their formats."""
