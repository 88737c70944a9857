//! Makes a request of the real cache, and polls it only when it has been woken.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tokio::sync::oneshot;

use super::data::{Alias, Key, Value, panic_quietly};
use super::in_caller::{get_all_or_load, get_or_load, get_or_load_blocking};
use super::probe::{CallId, Failure, Probe, Subject};
use super::script::{CallerId, Change, Decision, Name, Request, ValueId};
use crate::{Error, ErrorKind, Update};

pub(super) type Answer = Result<Reply, Fault>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Reply {
    Done,
    Flag(bool),
    Count(usize),
    Value(Option<ValueId>),
    Values(BTreeMap<Name, ValueId>),
    Peeked {
        value: ValueId,
        age: Duration,
        expires_in: Option<Duration>,
        refresh_due: bool,
    },
    Computed {
        from: Option<ValueId>,
        to: Option<ValueId>,
    },
}

/// An error, and the call that it came from if that gave it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Fault(pub(super) ErrorKind, pub(super) Option<CallId>);

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        Self(error.kind(), error.downcast_ref::<Failure>().map(|f| f.0))
    }
}

pub(super) struct Caller {
    future: BoxFuture<'static, Answer>,
    woken: Arc<Woken>,
    /// Dropping it lets a `compute` function return.
    pub(super) gate: Option<oneshot::Sender<()>>,
}

struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Relaxed);
    }
}

impl Caller {
    pub(super) fn new(cache: &Subject, probe: &Arc<Probe>, id: CallerId, request: Request) -> Self {
        let (gate, opened) = oneshot::channel();
        let computes = matches!(request, Request::Change(_, Change::Compute(..)));
        let (cache, probe) = (cache.clone(), Arc::clone(probe));
        let ask = async move { ask(&cache, &probe, id, request, opened).await };
        Self {
            // Or else tokio's budget would decide when it makes progress.
            future: tokio::task::coop::unconstrained(ask).boxed(),
            woken: Arc::new(Woken(AtomicBool::new(true))),
            gate: computes.then_some(gate),
        }
    }

    pub(super) fn is_woken(&self) -> bool {
        self.woken.0.load(Relaxed)
    }

    pub(super) fn poll(&mut self) -> Poll<Answer> {
        if !self.woken.0.swap(false, Relaxed) {
            return Poll::Pending;
        }
        let waker = Waker::from(Arc::clone(&self.woken));
        let cx = &mut Context::from_waker(&waker);
        // A new request for a key that has just been left yields for a while, before it does anything.
        loop {
            let polled = self.future.as_mut().poll(cx);
            if polled.is_ready() || !self.woken.0.swap(false, Relaxed) {
                return polled;
            }
        }
    }
}

fn id_of(value: Option<Value>) -> Option<ValueId> {
    value.map(|value| value.item.id)
}

fn one(value: Option<Value>) -> Reply {
    Reply::Value(id_of(value))
}

fn many(pairs: impl IntoIterator<Item = (Key, Value)>) -> Reply {
    let mut values = BTreeMap::new();
    for (key, value) in pairs {
        let other = values.insert(key.name, value.item.id);
        assert_eq!(other, None, "key {} came twice", key.name);
    }
    Reply::Values(values)
}

fn done((): ()) -> Reply {
    Reply::Done
}

async fn ask(
    cache: &Subject,
    probe: &Arc<Probe>,
    id: CallerId,
    request: Request,
    gate: oneshot::Receiver<()>,
) -> Answer {
    let key = |name| probe.key(name, id);
    let keys = |names: Vec<Name>| names.into_iter().map(key);
    let (local, policy) = (cache.local(), cache.policy());
    Ok(match request {
        Request::Get(name) => one(cache.get(&key(name)).await?),
        Request::GetEntry(name) => one(cache.get_entry(&key(name)).await?.map(|e| e.value)),
        Request::GetWith(name) => {
            let probe = Arc::clone(probe);
            let load = move || async move { probe.own_load(name, id).await };
            one(Some(cache.get_with(&key(name), load).await?))
        }
        Request::GetAll(names) => many(cache.get_all(keys(names)).await?),
        Request::GetOrLoad(name, output) => {
            one(get_or_load(cache, probe, &key(name), output).await?)
        }
        Request::GetAllOrLoad(names) => {
            many(get_all_or_load(cache, probe, keys(names).collect()).await?)
        }
        Request::GetOrLoadBlocking {
            key: name,
            optional,
            ending,
        } => one(get_or_load_blocking(cache, probe, &key(name), optional, ending).await?),
        Request::GetIfPresent(name) => one(cache.get_if_present(&key(name))),
        Request::GetEquivalent(name) => one(cache.get_equivalent(&Alias(name as u8))),
        Request::Peek(name) => {
            let (key, entry) = (key(name), cache.peek_entry(&key(name)));
            let value = entry.as_ref().map(|entry| entry.value.item.id);
            assert_eq!(id_of(cache.peek(&key)), value);
            assert_eq!(cache.contains_key(&key), value.is_some());
            entry.map_or(Reply::Value(None), |entry| Reply::Peeked {
                value: entry.value.item.id,
                age: entry.age,
                expires_in: entry.expires_in,
                refresh_due: entry.refresh_due,
            })
        }
        Request::Iterate => many(cache.iter()),
        Request::Refresh(name) => one(cache.refresh(&key(name)).await?),
        Request::RefreshAll(names) => many(cache.refresh_all(keys(names)).await?),
        Request::Change(name, how) => change(cache, probe, key(name), how, gate).await?,
        Request::InsertAll(pairs) => {
            let pair = |(name, item)| (key(name), probe.value(item));
            done(cache.insert_all(pairs.into_iter().map(pair)).await?)
        }
        Request::InsertLocally(name, item) => done(local.insert(key(name), probe.value(item))?),
        Request::Invalidate {
            key: name,
            local: true,
        } => Reply::Flag(local.invalidate(&key(name))),
        Request::Invalidate { key: name, .. } => Reply::Flag(cache.invalidate(&key(name)).await?),
        Request::InvalidateKeys(names) => Reply::Count(cache.invalidate_keys(keys(names)).await?),
        Request::InvalidateAll { local: true } => Reply::Flag(local.invalidate_all()),
        Request::InvalidateAll { .. } => Reply::Flag(cache.invalidate_all().await?),
        Request::InvalidateIfAmong(names) => {
            Reply::Count(local.invalidate_if(|key, _| names.contains(&key.name))?)
        }
        Request::InvalidateKeysIfAmong(names) => {
            let mut tested = Vec::new();
            let removed = local.invalidate_keys_if(|key| {
                tested.push(key.name);
                names.contains(&key.name)
            });
            tested.sort_unstable();
            assert!(
                tested.is_sorted_by(|a, b| a < b),
                "tested twice: {tested:?}"
            );
            Reply::Count(removed?)
        }
        Request::SetMaximum(maximum) => Reply::Flag(policy.set_maximum(maximum).is_ok()),
        Request::SetAfterWrite(time) => Reply::Flag(policy.set_expire_after_write(time).is_ok()),
        Request::SetAfterAccess(time) => Reply::Flag(policy.set_expire_after_access(time).is_ok()),
        Request::SetRefresh(age) => Reply::Flag(policy.set_refresh_after_write(age).is_ok()),
    })
}

async fn change(
    cache: &Subject,
    probe: &Probe,
    key: Key,
    change: Change,
    gate: oneshot::Receiver<()>,
) -> Answer {
    Ok(match change {
        Change::Insert(item) => done(cache.insert(key, probe.value(item)).await?),
        Change::InsertWithLifetime(item) => {
            let value = probe.value(item);
            done(cache.insert_with_lifetime(key, value, item.life).await?)
        }
        Change::InsertIfAbsent(item) => one(cache.insert_if_absent(key, probe.value(item)).await?),
        Change::ReplaceIf(item, holds) => {
            Reply::Flag(cache.replace_if(key, probe.value(item), |_| holds).await?)
        }
        Change::Remove => one(cache.remove(&key).await?),
        Change::Compute(item, decision) => {
            let mut from = None;
            let decide = |current| {
                from = id_of(current);
                async move {
                    let _ = gate.await;
                    match decision {
                        Decision::Insert => Ok(Update::Insert(probe.value(item))),
                        Decision::Keep => Ok(Update::Keep),
                        Decision::Remove => Ok(Update::Remove),
                        Decision::Fail => Err("as scripted".into()),
                        Decision::Panic => panic_quietly(),
                    }
                }
            };
            let to = id_of(cache.compute(key, decide).await?);
            Reply::Computed { from, to }
        }
    })
}
