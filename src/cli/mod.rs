//! Arguments, configuration files and printing.
