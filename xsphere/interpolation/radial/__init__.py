"""What multiquadrics and splines share: each is a constant plus one radial kernel about every station."""
