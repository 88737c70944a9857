//! What instances publish to each other: a version byte, a kind, a token and the encoded key.

use super::token::Token;

const VERSION: u8 = 1;

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub(super) enum Kind {
    Changed = b'K',
    Refreshed = b'R',
    Cleared = b'*',
}

pub(super) struct Notice<'a> {
    pub(super) kind: Kind,
    /// That of the lease, if the change had one. It also tells which instance sent the notice.
    pub(super) token: Token,
    pub(super) key: &'a [u8],
}

impl<'a> Notice<'a> {
    pub(super) fn write(&self) -> Vec<u8> {
        [&[VERSION, self.kind as u8], &self.token[..], self.key].concat()
    }

    pub(super) fn read(bytes: &'a [u8]) -> Option<Self> {
        let (kind, rest) = bytes.strip_prefix(&[VERSION])?.split_first()?;
        let kind = [Kind::Changed, Kind::Refreshed, Kind::Cleared]
            .into_iter()
            .find(|known| *known as u8 == *kind)?;
        let (token, key) = rest.split_first_chunk()?;
        Some(Self {
            kind,
            token: *token,
            key,
        })
    }
}
