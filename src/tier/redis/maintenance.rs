//! Bringing Redis up to date with this instance's leases and backlog.

use std::sync::Arc;

use futures_util::{StreamExt, TryStreamExt, stream};

use super::link::IN_FLIGHT;
use super::script::Wire;
use super::token::Token;
use crate::error::Error;

impl Wire<'_> {
    /// A renewal that fails is made up for by the next, or else the commit is refused.
    pub(super) async fn renew_leases(self) {
        let each = |(token, key): (Token, Arc<[u8]>)| async move {
            _ = self.renew(&key, &token).await;
        };
        let held = stream::iter(self.link.leases.held());
        held.for_each_concurrent(IN_FLIGHT, each).await;
    }

    /// A lease that cannot be given back runs out.
    pub(super) async fn give_back_leases(self) {
        let each = |(token, key): (Token, Arc<[u8]>)| async move {
            _ = self.release(&key, &token).await;
        };
        let abandoned = stream::iter(self.link.leases.take_abandoned());
        abandoned.for_each_concurrent(IN_FLIGHT, each).await;
    }

    /// Makes the invalidations that are owed now.
    pub(super) async fn repay(self) -> Result<(), Error> {
        let backlog = &self.link.backlog;
        let _turn = backlog.repaying.lock().await;
        let (seen, keys) = backlog.statement();
        match keys {
            Some(keys) => {
                let each = |key| self.repay_key(key, seen);
                (stream::iter(keys).map(Ok))
                    .try_for_each_concurrent(IN_FLIGHT, each)
                    .await?;
            }
            None => self.invalidate_all().await?,
        }
        backlog.settle(seen);
        Ok(())
    }

    /// Settles each key as it goes, so that a repayment that is cut short has made progress.
    async fn repay_key(self, key: Arc<[u8]>, seen: u64) -> Result<(), Error> {
        self.invalidate(&key).await?;
        self.link.backlog.settle_key(&key, seen);
        Ok(())
    }
}
