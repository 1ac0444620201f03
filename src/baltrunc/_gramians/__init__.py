"""System in, Gramian factors out: Schur, ADI, SLICOT, and each variant's Gramians."""
