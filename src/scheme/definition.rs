//! What a scheme must say of itself to be registered.

use super::protocol::Protocol;
use super::settings::SchemeSettings;
use super::sub_frames::SubFrames;
use crate::code::Modulation;
use crate::code::xor::XorCode;
use crate::error::Result;

/// A scheme at one size, ready to run.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Design {
    /// A source, its relays and a space-time code.
    Linear(Protocol),
    /// The same, but with a rate-compatible code the packet goes out in sub-frames instead.
    Dynamic(Protocol, SubFrames),
    /// Two ends and so many relays, whose bursts each follow a protocol with no relay.
    TwoWay(Protocol, usize),
    /// Users who are each both source and relay, and send each of their slots by a protocol with no relay.
    Group(Protocol, XorCode),
}

impl Design {
    /// What one slot, or one pair of phases, follows.
    pub(crate) fn protocol(&self) -> &Protocol {
        let (Self::Linear(protocol)
        | Self::Dynamic(protocol, _)
        | Self::TwoWay(protocol, _)
        | Self::Group(protocol, _)) = self;
        protocol
    }

    pub(crate) fn relays(&self) -> usize {
        if let Self::TwoWay(_, relays) = self { *relays } else { self.protocol().relays() }
    }
}

pub(super) trait Scheme: Sync {
    /// Its value of `scheme.name` and `--scheme`.
    fn name(&self) -> &'static str;

    /// The keys of `[scheme]` that it takes, beyond those that all do.
    fn keys(&self) -> &'static [&'static str] {
        &[]
    }

    /// Whether it came after air format 1, and so always sends format 2.
    fn needs_format_2(&self) -> bool {
        false
    }

    fn design(&self, settings: &SchemeSettings, modulation: Modulation) -> Result<Design>;

    /// A text that covers all that changes what is transmitted, and nothing else. Headers carry its hash, so
    /// it is part of the air format.
    fn identity(&self, _settings: &SchemeSettings) -> String {
        self.name().into()
    }
}
