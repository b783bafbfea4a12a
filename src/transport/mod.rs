//! Files and datagrams to and from packets.
