//! The names of a namespace's keys and channels in Redis.
//!
//! Each begins `cortado:{namespace:bucket}:`. The namespace is escaped, so the first colon in the
//! braces ends it, and the braces are the hash tag whatever the key holds. The names carry no
//! version: instances that write different records must still invalidate each other's.

use std::fmt::Write;

/// Enough to spread a namespace over a cluster, and few enough to visit for `invalidate_all`.
pub(super) const BUCKETS: u8 = 64;

pub(super) struct Names {
    namespace: String,
    /// `None` under Cluster. Channels are common to a server's databases, so they name theirs.
    database: Option<i64>,
}

impl Names {
    pub(super) fn new(namespace: &str, database: Option<i64>) -> Self {
        let mut escaped = String::new();
        for byte in namespace.bytes() {
            match byte.is_ascii_alphanumeric() || b"-_.".contains(&byte) {
                true => escaped.push(byte.into()),
                false => _ = write!(escaped, "%{byte:02X}"),
            }
        }
        Self {
            namespace: escaped,
            database,
        }
    }

    /// The record, the lease and the generation of an encoded key.
    pub(super) fn of(&self, key: &[u8]) -> [Vec<u8>; 3] {
        let prefix = self.prefix(bucket(key));
        let name = |kind: &[u8], key| [prefix.as_bytes(), kind, key].concat();
        [name(b"r:", key), name(b"l:", key), name(b"g", &[])]
    }

    pub(super) fn generation(&self, bucket: u8) -> String {
        self.prefix(bucket) + "g"
    }

    /// What shows that a write was committed, where the client may send a command twice.
    pub(super) fn receipt(&self, key: &[u8], token: &[u8]) -> Option<Vec<u8>> {
        let name = || [self.prefix(bucket(key)).as_bytes(), b"d:", token].concat();
        self.database.is_none().then(name)
    }

    /// A name under which nothing is ever stored.
    pub(super) fn unused(&self) -> String {
        self.prefix(0) + "p"
    }

    /// The command and the channel that publish a bucket's notices.
    pub(super) fn outlet(&self, bucket: u8) -> (&'static str, String) {
        match self.database {
            Some(database) => ("PUBLISH", format!("cortado:{}:{database}", self.namespace)),
            None => ("SPUBLISH", self.prefix(bucket) + "c"),
        }
    }

    pub(super) fn channels(&self) -> Vec<String> {
        let count = self.database.map_or(BUCKETS, |_| 1);
        (0..count).map(|bucket| self.outlet(bucket).1).collect()
    }

    fn prefix(&self, bucket: u8) -> String {
        format!("cortado:{{{}:{bucket:02}}}:", self.namespace)
    }
}

/// The top six bits of the 32-bit FNV-1a hash, after one more multiplication to carry the last
/// byte up to them. It is part of the format.
pub(super) fn bucket(key: &[u8]) -> u8 {
    let step = |hash: u32, byte: &u8| (hash ^ u32::from(*byte)).wrapping_mul(0x0100_0193);
    (key.iter().fold(0x811c_9dc5, step).wrapping_mul(0x9e37_79b1) >> 26) as u8
}
