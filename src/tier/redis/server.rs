//! Connecting to one server or to a cluster, and describing failures without giving secrets away.

use std::time::Duration;

use redis::aio::MultiplexedConnection;
use redis::cluster::{ClusterClient, ClusterConfig};
use redis::cluster_async::ClusterConnection;
use redis::io::tcp::TcpSettings;
use redis::{
    AsyncConnectionConfig, Client, Cmd, ConnectionInfo, FromRedisValue, IntoConnectionInfo,
    ProtocolVersion, PushInfo, RedisError, RedisResult,
};
use tokio::sync::mpsc::UnboundedSender;

use super::config::Options;
use super::unavailable;
use crate::config::ConfigError;
use crate::error::Error;

/// Enough to follow a slot that has moved. Outages are for the supervisor to deal with.
const CLUSTER_RETRIES: u32 = 3;

pub(super) struct Server {
    kind: Kind,
    passwords: Vec<String>,
    patience: Duration,
}

enum Kind {
    Single(Box<Client>),
    Cluster(Box<ClusterClient>),
}

/// Commands that are sent together are pipelined. It closes when the last clone is dropped.
#[derive(Clone)]
pub(super) enum Connection {
    Single(MultiplexedConnection),
    Cluster(ClusterConnection),
}

impl Server {
    pub(super) fn new(options: &Options) -> Result<Self, ConfigError> {
        let nodes = (options.urls.iter().map(|url| node(url))).collect::<Result<Vec<_>, _>>()?;
        let passwords: Vec<_> = (nodes.iter())
            .filter_map(|node| Some(node.redis_settings().password()?.to_owned()))
            .collect();
        let kind = Kind::new(options, nodes).map_err(|error| {
            let cause = describe(&error, &passwords);
            ConfigError::new(format!("the Redis tier's settings are refused: {cause}"))
        })?;
        Ok(Self {
            kind,
            passwords,
            patience: options.limits.silence(),
        })
    }

    /// `None` under Cluster.
    pub(super) fn database(&self) -> Option<i64> {
        match &self.kind {
            Kind::Single(client) => Some(client.get_connection_info().redis_settings().db()),
            Kind::Cluster(_) => None,
        }
    }

    /// `pushes` hears of messages, of subscriptions and of the end of the connection to any node.
    pub(super) async fn connect(
        &self,
        pushes: UnboundedSender<PushInfo>,
    ) -> RedisResult<Connection> {
        Ok(match &self.kind {
            Kind::Single(client) => {
                let config = AsyncConnectionConfig::new()
                    .set_connection_timeout(None)
                    .set_response_timeout(None)
                    .set_push_sender(pushes);
                let connecting = client.get_multiplexed_async_connection_with_config(&config);
                Connection::Single(connecting.await?)
            }
            Kind::Cluster(client) => {
                // A node that does not answer must leave time to go on with the others.
                let config = ClusterConfig::new()
                    .set_connection_timeout(self.patience / 3)
                    .set_push_sender(pushes);
                Connection::Cluster(client.get_async_connection_with_config(config).await?)
            }
        })
    }

    pub(super) fn error(&self, error: &RedisError) -> Error {
        unavailable(format!(
            "Redis failed: {}",
            describe(error, &self.passwords)
        ))
    }
}

impl Kind {
    fn new(options: &Options, mut nodes: Vec<ConnectionInfo>) -> RedisResult<Self> {
        if let Some(node) = (!options.cluster).then(|| nodes.pop()).flatten() {
            #[cfg(feature = "redis-tls")]
            if let Some(certificates) = options.certificates.clone() {
                return Ok(Self::Single(
                    Client::build_with_tls(node, certificates)?.into(),
                ));
            }
            return Ok(Self::Single(Client::open(node)?.into()));
        }
        let builder = ClusterClient::builder(nodes)
            .tcp_settings(tcp_settings())
            .retries(CLUSTER_RETRIES)
            .min_retry_wait(10)
            .max_retry_wait(100);
        #[cfg(feature = "redis-tls")]
        let builder = match options.certificates.clone() {
            Some(certificates) => builder.certs(certificates),
            None => builder,
        };
        Ok(Self::Cluster(builder.build()?.into()))
    }
}

impl Connection {
    pub(super) async fn query<T: FromRedisValue>(&self, command: &Cmd) -> RedisResult<T> {
        match self.clone() {
            Self::Single(mut connection) => command.query_async(&mut connection).await,
            Self::Cluster(mut connection) => command.query_async(&mut connection).await,
        }
    }

    /// Under Cluster, every primary must answer.
    pub(super) async fn ping(&self) -> RedisResult<()> {
        self.query(&redis::cmd("PING")).await
    }

    /// A ping that only a primary answers. One that is demoted keeps its connections open, and
    /// only the Cluster client finds its successor without connecting anew.
    pub(super) async fn ping_primary(&self, unused_name: &str) -> RedisResult<()> {
        match self {
            Self::Single(_) => self.query(redis::cmd("DEL").arg(unused_name)).await,
            Self::Cluster(_) => self.ping().await,
        }
    }

    pub(super) async fn subscribe(&self, channel: &str) -> RedisResult<()> {
        match self.clone() {
            Self::Single(mut connection) => connection.subscribe(channel).await,
            Self::Cluster(mut connection) => connection.ssubscribe(channel).await,
        }
    }
}

fn tcp_settings() -> TcpSettings {
    TcpSettings::default().set_nodelay(true)
}

/// The error quotes nothing: in a URL that is malformed, any part may be the password.
fn node(url: &str) -> Result<ConnectionInfo, ConfigError> {
    let url = url.trim();
    let node = url.into_connection_info().map_err(|_| {
        ConfigError::new(
            match url.starts_with("rediss:") && !cfg!(feature = "redis-tls") {
                true => "the Redis tier's URL asks for TLS: turn on cortado's redis-tls feature",
                false => {
                    "the Redis tier's URL is not of the form redis://user:password@host:port/db; \
                     percent-encode any reserved character in the password"
                }
            },
        )
    })?;
    let settings = (node.redis_settings().clone()).set_protocol(ProtocolVersion::RESP3);
    Ok(node
        .set_redis_settings(settings)
        .set_tcp_settings(tcp_settings()))
}

/// A server may quote the command that it refuses, with its password, key or value.
fn describe(error: &RedisError, passwords: &[String]) -> String {
    if let Some(code) = error.code() {
        return format!("the server answered {code}");
    }
    let text = error.to_string();
    let quotes = text.contains("with args") || passwords.iter().any(|it| text.contains(it));
    match quotes || error.kind() == redis::ErrorKind::Parse {
        true => error.category().to_owned(),
        false => text,
    }
}
