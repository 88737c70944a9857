//! The tier's settings.

use std::fmt;
use std::time::Duration;

use super::codec::JsonCodec;
use crate::config::ConfigError;

const HOUR: Duration = Duration::from_secs(3600);

/// Where and how a cache is shared. Give it to [`Builder::redis`](crate::Builder::redis).
/// Needs the `redis` feature.
///
/// Caches with the same server and namespace are instances of one cache. They should have the same
/// types, codec and lifetimes. Its `Debug` output shows no URL.
///
/// Give every other cache another namespace. The [guide](crate::guide::redis) has the guarantees, what
/// happens in an outage, and the stored format.
///
/// # What it needs
///
/// - A restricted user needs scripts, and the keys and channels that match `cortado:*`. No password
///   appears in a log or an error.
/// - Each cache has two connections to each node. They live on the builder's runtime, or else the first
///   caller's, which must keep running and have its I/O and time drivers.
/// - TLS is rustls with ring. If another crate turns on a second provider, install a default one before
///   the first call, as rustls requires.
/// - Sentinel is not supported.
#[derive(Clone)]
#[must_use = "it does nothing until it is given to `Builder::redis`"]
pub struct RedisTier<C = JsonCodec> {
    pub(super) options: Options,
    pub(super) codec: C,
}

#[derive(Clone)]
pub(super) struct Options {
    pub(super) urls: Vec<String>,
    pub(super) cluster: bool,
    pub(super) namespace: String,
    pub(super) limits: Limits,
    #[cfg(feature = "redis-tls")]
    pub(super) certificates: Option<redis::TlsCertificates>,
}

/// Each field is the argument of the setter with its name.
#[derive(Clone, Copy, Debug)]
pub(super) struct Limits {
    pub(super) timeout: Duration,
    pub(super) lease: Duration,
    pub(super) max_lease_wait: Duration,
    pub(super) heartbeat: Duration,
    pub(super) max_ttl: Duration,
    pub(super) max_encoded_size: usize,
    pub(super) max_pending_invalidations: usize,
}

impl RedisTier {
    /// Shares through one server, of version 6 or later. It is tested with 7.0.
    ///
    /// The URL is `redis://[user][:password@]host[:port][/db]`, with any reserved character of the
    /// password percent-encoded. `rediss://` is TLS, and needs the `redis-tls` feature. The
    /// namespace is any text that is not empty.
    pub fn new(url: impl Into<String>, namespace: impl Into<String>) -> Self {
        Self::at(vec![url.into()], false, namespace.into())
    }

    /// Shares through a Redis Cluster, of version 7 or later, given the URLs of some of its nodes.
    ///
    /// A namespace spreads over at most 64 slots, and the loss of any primary counts as an outage for all
    /// keys. While a slot is being migrated, calls for its keys may fail as in an outage.
    ///
    /// ```
    /// let nodes = ["redis://127.0.0.1:7000", "redis://127.0.0.1:7001"];
    /// let tier = cortado::RedisTier::cluster(nodes, "names");
    /// ```
    pub fn cluster(
        urls: impl IntoIterator<Item = impl Into<String>>,
        namespace: impl Into<String>,
    ) -> Self {
        let urls = urls.into_iter().map(Into::into).collect();
        Self::at(urls, true, namespace.into())
    }

    fn at(urls: Vec<String>, cluster: bool, namespace: String) -> Self {
        let options = Options {
            urls,
            cluster,
            namespace,
            limits: Limits {
                timeout: Duration::from_millis(250),
                lease: Duration::from_secs(5),
                max_lease_wait: Duration::from_secs(30),
                heartbeat: Duration::from_secs(1),
                max_ttl: HOUR,
                max_encoded_size: 1 << 20,
                max_pending_invalidations: 10_000,
            },
            #[cfg(feature = "redis-tls")]
            certificates: None,
        };
        Self {
            options,
            codec: JsonCodec,
        }
    }
}

impl<C> RedisTier<C> {
    /// Encodes keys and values with `codec`, which must be a [`Codec`](crate::Codec) for both.
    ///
    /// ```
    /// use cortado::{BoxError, Codec, RedisTier};
    ///
    /// /// Stores anything that can be printed and parsed.
    /// struct Text;
    ///
    /// impl<T> Codec<T> for Text
    /// where
    ///     T: ToString + std::str::FromStr<Err: Into<BoxError>>,
    /// {
    ///     fn encode(&self, item: &T) -> Result<Vec<u8>, BoxError> {
    ///         Ok(item.to_string().into_bytes())
    ///     }
    ///
    ///     fn decode(&self, bytes: &[u8]) -> Result<T, BoxError> {
    ///         std::str::from_utf8(bytes)?.parse().map_err(Into::into)
    ///     }
    /// }
    ///
    /// let tier = RedisTier::new("redis://127.0.0.1:6379", "names").codec(Text);
    /// let names = cortado::Cache::<u64, String>::builder().redis(tier).build()?;
    /// # Ok::<(), cortado::BoxError>(())
    /// ```
    pub fn codec<D>(self, codec: D) -> RedisTier<D> {
        RedisTier {
            options: self.options,
            codec,
        }
    }

    /// Gives up on a command after `timeout`. The default is 250 ms.
    ///
    /// A read also waits at most this long for its turn to send one.
    /// After three failures in a row, calls stop trying until a heartbeat is answered in time.
    /// While the first connection is being made, calls wait for it for up to four times `timeout`.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.options.limits.timeout = timeout;
        self
    }

    /// Sets how long a key stays reserved for an instance that has died while loading or writing
    /// it. A live one renews its leases three times in this span. The default is 5 s.
    pub fn lease(mut self, lease: Duration) -> Self {
        self.options.limits.lease = lease;
        self
    }

    /// Waits at most this long for another instance's load or write. A read then calls its own
    /// loader, and a write fails as if Redis were down. The default is 30 s.
    pub fn max_lease_wait(mut self, wait: Duration) -> Self {
        self.options.limits.max_lease_wait = wait;
        self
    }

    /// Pings Redis this often, and retries a lost connection at least this often. The default is
    /// 1 s.
    ///
    /// A connection that does not answer within three heartbeats, or within
    /// [`timeout`](Self::timeout) if that is longer, counts as lost.
    pub fn heartbeat(mut self, interval: Duration) -> Self {
        self.options.limits.heartbeat = interval;
        self
    }

    /// Keeps a record in Redis for at most this long, even if its value lives longer or never
    /// expires. The default is one hour.
    pub fn max_ttl(mut self, ttl: Duration) -> Self {
        self.options.limits.max_ttl = ttl;
        self
    }

    /// Neither writes nor reads a key or a value whose encoding has more bytes than this. The
    /// default is 1 MiB.
    pub fn max_encoded_size(mut self, bytes: usize) -> Self {
        self.options.limits.max_encoded_size = bytes;
        self
    }

    /// Remembers this many keys whose changes did not reach Redis, to invalidate them when it is
    /// back. With more, the whole namespace is invalidated instead. The default is 10,000.
    pub fn max_pending_invalidations(mut self, keys: usize) -> Self {
        self.options.limits.max_pending_invalidations = keys;
        self
    }
}

#[cfg(feature = "redis-tls")]
impl<C> RedisTier<C> {
    /// Trusts these certificates, in PEM, in place of the system's. Needs the `redis-tls` feature.
    pub fn root_certificates(mut self, pem: impl Into<Vec<u8>>) -> Self {
        self.certificates().root_cert = Some(pem.into());
        self
    }

    /// Shows the server this certificate chain, proved by this private key. Both are in PEM.
    /// Needs the `redis-tls` feature.
    ///
    /// ```no_run
    /// let tier = cortado::RedisTier::new("rediss://localhost:6380", "names")
    ///     .root_certificates(std::fs::read("ca.pem")?)
    ///     .client_certificate(std::fs::read("client.pem")?, std::fs::read("client.key")?);
    /// # Ok::<(), cortado::BoxError>(())
    /// ```
    pub fn client_certificate(
        mut self,
        chain: impl Into<Vec<u8>>,
        key: impl Into<Vec<u8>>,
    ) -> Self {
        self.certificates().client_tls = Some(redis::ClientTlsConfig {
            client_cert: chain.into(),
            client_key: key.into(),
        });
        self
    }

    fn certificates(&mut self) -> &mut redis::TlsCertificates {
        let none = redis::TlsCertificates {
            client_tls: None,
            root_cert: None,
        };
        self.options.certificates.get_or_insert(none)
    }
}

impl Options {
    pub(super) fn validate(&self) -> Result<(), ConfigError> {
        let refuse = |what: &str| Err(ConfigError::new(format!("the Redis tier's {what}")));
        let limits = &self.limits;
        for (name, value, hours) in [
            ("timeout", limits.timeout, 24),
            ("lease", limits.lease, 24),
            ("heartbeat", limits.heartbeat, 24),
            ("max_ttl", limits.max_ttl, 100_000),
        ] {
            if !(Duration::from_millis(1)..=HOUR * hours).contains(&value) {
                return refuse(&format!(
                    "{name} is {value:?}: it must be from 1 ms to {hours} hours"
                ));
            }
        }
        if limits.max_encoded_size == 0 {
            return refuse("max_encoded_size is 0, so nothing could be shared: raise it");
        }
        if self.namespace.is_empty() {
            return refuse("namespace is empty: give each cache a name of its own");
        }
        if self.urls.is_empty() {
            return refuse("list of URLs is empty: name at least one node of the cluster");
        }
        Ok(())
    }
}

impl Limits {
    /// How long a connection may take to open, or to answer a ping.
    pub(super) fn silence(&self) -> Duration {
        self.timeout.max(self.heartbeat * 3)
    }
}

impl<C> fmt::Debug for RedisTier<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RedisTier")
            .field("namespace", &self.options.namespace)
            .field("cluster", &self.options.cluster)
            .field("limits", &self.options.limits)
            .finish_non_exhaustive()
    }
}
