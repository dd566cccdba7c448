"""ISMRMRD (MRD) HDF5 files."""
