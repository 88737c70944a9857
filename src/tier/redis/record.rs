//! The bytes of a record, version 1. `script.lua` reads the same header.
//!
//! | Bytes | Field |
//! | --- | --- |
//! | 4 | `CRT` and the version, 1 |
//! | 1 | `V` for a value, `A` for an absence |
//! | 16 | the generation |
//! | 16 | the token of the lease under which it was stored |
//! | 8 | the TTL that it was given, in milliseconds, big-endian |
//! | 8 | its life, likewise; all ones is for ever |
//! | rest | the encoded value |

use std::time::Duration;

use super::token::Token;

const MAGIC: &[u8] = b"CRT\x01";
pub(super) const HEADER: usize = 53;

pub(super) struct Body<'a> {
    /// `None` for an absence.
    pub(super) payload: Option<&'a [u8]>,
    pub(super) life: Duration,
}

/// Rounds up, so that nothing expires early.
pub(super) fn millis(duration: Duration) -> u64 {
    u64::try_from(duration.as_nanos().div_ceil(1_000_000)).unwrap_or(u64::MAX)
}

pub(super) fn write(body: &Body<'_>, generation: &Token, lease: &Token, ttl: Duration) -> Vec<u8> {
    [
        MAGIC,
        if body.payload.is_some() { b"V" } else { b"A" },
        generation,
        lease,
        &millis(ttl).to_be_bytes(),
        &millis(body.life).to_be_bytes(),
        body.payload.unwrap_or_default(),
    ]
    .concat()
}

pub(super) fn read(bytes: &[u8]) -> Option<Body<'_>> {
    let (header, payload) = bytes.split_at_checked(HEADER)?;
    let payload = match header.strip_prefix(MAGIC)?.first()? {
        b'V' => Some(payload),
        b'A' => None,
        _ => return None,
    };
    let life = match u64::from_be_bytes(*header.last_chunk()?) {
        u64::MAX => Duration::MAX,
        life => Duration::from_millis(life),
    };
    Some(Body { payload, life })
}
