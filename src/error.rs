//! The one error type, and the exit status that each kind stands for.

use std::fmt::{self, Display};

/// Why something could not be done.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// The request makes no sense: a bad setting, flag or file. Exit status 2.
    BadInput(String),
    /// The request was sound but the job failed: a lost radio, a full disk. Exit status 1.
    Failed(String),
}

/// A value, or the reason why there is none.
pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    pub(crate) fn bad_input(message: impl Display) -> Self {
        Self::BadInput(message.to_string())
    }

    pub(crate) fn failed(message: impl Display) -> Self {
        Self::Failed(message.to_string())
    }

    /// Refuses the value of a configuration key, given by its full dotted name.
    pub(crate) fn setting(key: &str, found: impl Display, accepts: impl Display) -> Self {
        Self::BadInput(format!("{key} is {found}, but it accepts {accepts}"))
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self::BadInput(message) | Self::Failed(message)) = self;
        f.write_str(message)
    }
}

impl std::error::Error for Error {}

/// Refuses a setting outside `least..=most`. NaN is outside every range.
pub(crate) fn check_range<T: PartialOrd + Display>(key: &str, value: T, least: T, most: T) -> Result<()> {
    if value >= least && value <= most {
        Ok(())
    } else {
        Err(Error::setting(key, value, format_args!("{least} to {most}")))
    }
}
