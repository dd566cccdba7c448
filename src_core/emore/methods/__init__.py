"""The reconstruction methods, which differ in how they weigh readouts."""
