"""NMO, velocity spectra and automatic picks."""
