"""Low-rank Gramian factors by the alternating-direction implicit (ADI) iteration."""
