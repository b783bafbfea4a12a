//! The parts that nodes play.

/// A node's part in a network. Relays and users count from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Role {
    /// It sends the packets.
    Source,
    /// It helps them on their way.
    Relay(usize),
    /// A member of a group, which is both a source and a relay.
    User(usize),
    /// It receives them.
    Destination,
}

impl Role {
    /// Its name in reports, and in the channel's settings.
    pub(crate) fn station_name(self) -> String {
        match self {
            Self::Source => "source".into(),
            Self::Relay(id) => format!("relay{id}"),
            Self::User(id) => format!("user{id}"),
            Self::Destination => "dest".into(),
        }
    }
}
