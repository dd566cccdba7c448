"""Cartesian scans: lines along x, at places on a (ky, kz) grid."""
