"""DICOM cines. Files give frames, frames give slices, and slices are joined into cines."""
