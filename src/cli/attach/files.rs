//! The flags that make files and pipes a node's radio.

use std::path::PathBuf;

use crate::cli::values;
use crate::radio::RawFormat;
use crate::radio::file::FileOptions;

#[derive(clap::Args)]
pub(super) struct FileArgs {
    /// Read what the node hears from SigMF, WAV, NumPy or a headerless file, or - for standard input
    #[arg(long, value_name = "FILE")]
    pub rx_file: Option<PathBuf>,
    /// The sample type of --rx-file, such as ci8, cu8, ci16_le, cf32_le, hackrf or rtlsdr
    #[arg(long, value_name = "TYPE", requires = "rx_file")]
    format: Option<RawFormat>,
    /// The sample rate of --rx-file
    #[arg(long, value_name = "HZ", requires = "rx_file", value_parser = values::hertz)]
    rate: Option<f64>,
    /// Where --rx-file was tuned
    #[arg(long, visible_alias = "center", value_name = "HZ", requires = "rx_file", value_parser = values::hertz)]
    centre: Option<f64>,
    /// Take --rx-file to have Q before I
    #[arg(long, requires = "rx_file")]
    swap_iq: bool,
    /// Write what the node sends as a SigMF recording, or - for headerless samples on standard output
    #[arg(long, value_name = "FILE")]
    pub tx_file: Option<PathBuf>,
    /// The sample type of --tx-file, which is then headerless unless it has a SigMF name [default: cf32_le]
    #[arg(long, value_name = "TYPE", requires = "tx_file")]
    tx_format: Option<RawFormat>,
    /// The sample rate of --tx-file [default: that of --rx-file, or else the air's]
    #[arg(long, value_name = "HZ", requires = "tx_file", value_parser = values::hertz)]
    tx_rate: Option<f64>,
}

impl FileArgs {
    pub(super) fn options(&self) -> FileOptions {
        FileOptions {
            rx: self.rx_file.clone(),
            tx: self.tx_file.clone(),
            format: self.format,
            rate_hz: self.rate,
            centre_hz: self.centre,
            swap_iq: self.swap_iq,
            tx_format: self.tx_format,
            tx_rate_hz: self.tx_rate,
        }
    }
}
