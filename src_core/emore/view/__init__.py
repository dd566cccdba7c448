"""Planes, reslicing and windowing, shared by the viewer, exports and studies."""
