//! The commands of the protocol. Each is one round trip, under the timeout.

use std::sync::LazyLock;
use std::time::Duration;

use futures_util::future::try_join_all;
use redis::{FromRedisValue, Script, ServerErrorKind, ToRedisArgs};

use super::lease::Role;
use super::link::{Link, Pass};
use super::names::{BUCKETS, bucket};
use super::notice::{Kind, Notice};
use super::record::millis;
use super::server::Connection;
use super::token::Token;
use super::unavailable;
use crate::error::Error;
use crate::tier::{Verdict, Want};

const SOURCE: &str = include_str!("script.lua");
static SCRIPT: LazyLock<Script> = LazyLock::new(|| Script::new(SOURCE));

/// A connection, with the link that it belongs to.
#[derive(Clone, Copy)]
pub(super) struct Wire<'a> {
    pub(super) link: &'a Link,
    pub(super) connection: &'a Connection,
}

impl Pass<'_> {
    pub(super) fn wire(&self) -> Wire<'_> {
        Wire {
            link: self.link,
            connection: &self.connection,
        }
    }
}

/// The answer to a fetch or a lock.
pub(super) struct Reply {
    pub(super) standing: Standing,
    /// There is something under the record's name that is no record of ours.
    pub(super) unreadable: bool,
    pub(super) age: Duration,
    /// Empty if there is none.
    pub(super) record: Vec<u8>,
}

pub(super) enum Standing {
    Found,
    Granted { generation: Token },
    Busy { holder: Token },
    Vacant,
}

type RawReply = (u8, bool, Vec<u8>, u64, Vec<u8>);

impl Wire<'_> {
    pub(super) async fn fetch(
        self,
        key: &[u8],
        token: &Token,
        want: Want,
        awaited: Option<Token>,
    ) -> Result<Reply, Error> {
        let limits = &self.link.limits;
        let args = (
            if want.loads { millis(limits.lease) } else { 0 },
            limits.max_encoded_size,
            millis(want.younger_than),
            want.takes_absence,
            awaited.as_ref().map_or(&[][..], |token| token),
            if want.announces { "R" } else { "L" },
        );
        reply(self.step("fetch", key, token, args).await?)
    }

    pub(super) async fn lock(self, key: &[u8], token: &Token, read: bool) -> Result<Reply, Error> {
        let limits = &self.link.limits;
        let args = (millis(limits.lease), limits.max_encoded_size, read);
        reply(self.step("lock", key, token, args).await?)
    }

    /// An empty `record` deletes the one that is there.
    pub(super) async fn commit(
        self,
        key: &[u8],
        token: &Token,
        (record, ttl): (&[u8], Duration),
        role: Role,
    ) -> Result<Verdict, Error> {
        let Link { names, limits, .. } = self.link;
        let (kind, receipt) = match role {
            Role::Load => (Kind::Refreshed, None),
            Role::Write => (Kind::Changed, names.receipt(key, token)),
        };
        let keys: Vec<_> = names.of(key).into_iter().chain(receipt).collect();
        let (outlet, notice) = (names.outlet(bucket(key)), notice(kind, *token, key));
        // Nobody waits for the answer to a repeat that comes after the timeout.
        let receipt_ttl = millis(limits.timeout.saturating_mul(2));
        let args = (record, millis(ttl), outlet, notice, receipt_ttl);
        Ok(match self.step_on("commit", &keys, token, args).await? {
            0u8 => Verdict::Stored,
            _ => Verdict::Lost,
        })
    }

    pub(super) async fn renew(self, key: &[u8], token: &Token) -> Result<(), Error> {
        let ttl = millis(self.link.limits.lease);
        self.step("renew", key, token, ttl).await
    }

    pub(super) async fn release(self, key: &[u8], token: &Token) -> Result<(), Error> {
        self.step("release", key, token, None::<u8>).await
    }

    pub(super) async fn invalidate(self, key: &[u8]) -> Result<(), Error> {
        let token = self.link.tokens.issue();
        let outlet = self.link.names.outlet(bucket(key));
        let args = (outlet, notice(Kind::Changed, token, key));
        self.step("invalidate", key, &token, args).await
    }

    /// Two round trips: the notice must follow every deletion.
    pub(super) async fn invalidate_all(self) -> Result<(), Error> {
        let names = &self.link.names;
        let delete = |bucket| async move {
            let mut command = redis::cmd("DEL");
            command.arg(names.generation(bucket));
            self.connection.query::<()>(&command).await
        };
        self.link
            .timed(try_join_all((0..BUCKETS).map(delete)))
            .await?;
        let (verb, channel) = names.outlet(0);
        let mut command = redis::cmd(verb);
        command
            .arg(channel)
            .arg(notice(Kind::Cleared, self.link.tokens.issue(), &[]));
        self.link.timed(self.connection.query(&command)).await
    }

    async fn step<T: FromRedisValue>(
        self,
        step: &str,
        key: &[u8],
        token: &Token,
        args: impl ToRedisArgs,
    ) -> Result<T, Error> {
        let keys = self.link.names.of(key);
        self.step_on(step, &keys, token, args).await
    }

    async fn step_on<T: FromRedisValue>(
        self,
        step: &str,
        keys: &[Vec<u8>],
        token: &Token,
        args: impl ToRedisArgs,
    ) -> Result<T, Error> {
        let args = (keys.len(), keys, step, &token[..], args);
        let command = |verb, script| {
            let mut command = redis::cmd(verb);
            command.arg(script).arg(&args);
            command
        };
        let run = async {
            let by_hash = command("EVALSHA", SCRIPT.get_hash());
            match self.connection.query(&by_hash).await {
                // This teaches the script to the one node that needs it, whichever others are down.
                Err(error) if error.kind() == ServerErrorKind::NoScript.into() => {
                    self.connection.query(&command("EVAL", SOURCE)).await
                }
                result => result,
            }
        };
        self.link.timed(run).await
    }
}

fn notice(kind: Kind, token: Token, key: &[u8]) -> Vec<u8> {
    Notice { kind, token, key }.write()
}

fn reply((standing, unreadable, token, age, record): RawReply) -> Result<Reply, Error> {
    let standing = match (standing, Token::try_from(token)) {
        (0, _) => Standing::Found,
        (1, Ok(generation)) => Standing::Granted { generation },
        (2, Ok(holder)) => Standing::Busy { holder },
        (3, _) => Standing::Vacant,
        _ => return Err(unavailable("Redis gave an answer of an unknown form")),
    };
    Ok(Reply {
        standing,
        unreadable,
        age: Duration::from_millis(age),
        record,
    })
}
