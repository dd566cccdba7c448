"""MATLAB files in the layout of the method's authors."""
