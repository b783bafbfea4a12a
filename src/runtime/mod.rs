//! Threads, processes and reports: a node joined to a radio, and a whole network.
