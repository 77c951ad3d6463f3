"""The generator and the grid."""
