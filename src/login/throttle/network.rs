//! Which addresses count as one client.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

/// The address that stands for all those which one subscriber can use.
pub(super) fn of(address: IpAddr) -> IpAddr {
    let IpAddr::V6(v6) = address.to_canonical() else { return address.to_canonical() };
    let bits = v6.to_bits();
    let ipv4 = |bits: u128| Ipv4Addr::from_bits(bits as u32).into();
    match v6.segments() {
        // An IPv4 client behind a translator (RFC 6052).
        [0x64, 0xff9b, 0, 0, 0, 0, ..] => ipv4(bits),
        // A local translator may put the IPv4 address anywhere (RFC 8215).
        [0x64, 0xff9b, 1, ..] => address,
        // 6to4 gives each IPv4 address a whole /48 (RFC 3056).
        [0x2002, ..] => ipv4(bits >> 80),
        // Teredo's clients share their server's /64, and end in their own address, inverted (RFC 4380).
        [0x2001, 0, ..] => ipv4(!bits),
        _ => Ipv6Addr::from_bits(bits >> 64 << 64).into(),
    }
}
