"""Files: MAT, Matrix Market and npz."""
