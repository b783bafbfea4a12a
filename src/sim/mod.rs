//! Error-rate measurement: sweeps, result files and plots.
