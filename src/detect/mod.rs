//! Lattice detectors for y = Hs + noise, and the relays' incomplete decoders.
