//! The requests whose load runs in the caller, with each type that such a load may return.

use std::borrow::Borrow;
use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, resume_unwind};

use futures_util::{FutureExt, TryFutureExt};

use super::caller::Fault;
use super::data::{Key, Scripted, Value};
use super::probe::{Call, Failure, Probe, Subject};
use super::script::{Ending, ErrorType, Output};
use crate::{ErrorKind, Loaded};

pub(super) async fn get_or_load(
    cache: &Subject,
    probe: &Probe,
    key: &Key,
    output: Output,
) -> Result<Option<Value>, Fault> {
    let (name, call) = (key.name, probe.call(Call::InCaller(key.name)));
    if output.optional {
        let load = call.map_ok(|found| probe.one(name, found));
        return contain(load_sharing(cache, key, output.shares, load)).await;
    }
    let load = call.map_ok(|(item, ..)| probe.value(item.for_key(name)));
    contain(load_sharing(cache, key, output.shares, load).map_ok(Some)).await
}

async fn load_sharing<T>(
    cache: &Subject,
    key: &Key,
    shares: Option<ErrorType>,
    load: impl Future<Output = Result<T, Failure>>,
) -> Result<T, Fault>
where
    Result<T, Failure>: Loaded<Value>,
    Result<T, Box<Failure>>: Loaded<Value>,
{
    match shares {
        None => cache.get_or_load(key, load).await.map_err(fault),
        Some(ErrorType::Plain) => cache.get_or_load_shared(key, load).await.map_err(fault),
        Some(ErrorType::Boxed) => {
            let result = cache.get_or_load_shared(key, load.map_err(Box::new)).await;
            result.map_err(|boxed| fault(&**boxed))
        }
    }
}

pub(super) async fn get_all_or_load(
    cache: &Subject,
    probe: &Probe,
    keys: Vec<Key>,
) -> Result<HashMap<Key, Value>, Fault> {
    let load = |missing: Vec<Key>| {
        let names: Vec<_> = missing.iter().map(|key| key.name).collect();
        (probe.call(Call::AllInCaller(names.clone()))).map_ok(|found| probe.many(names, found))
    };
    contain(cache.get_all_or_load(keys, load).map_err(fault)).await
}

pub(super) async fn get_or_load_blocking(
    cache: &Subject,
    probe: &Probe,
    key: &Key,
    optional: bool,
    ending: Ending,
) -> Result<Option<Value>, Fault> {
    let (name, local) = (key.name, cache.local());
    let call = || probe.call_at_once(Call::InCaller(name), ending);
    let get = || match optional {
        true => local.get_or_load(key, || call().map(|found| probe.one(name, found))),
        false => {
            let load = || call().map(|(item, ..)| probe.value(item.for_key(name)));
            local.get_or_load(key, load).map(Some)
        }
    };
    contain(async { get().map_err(fault) }).await
}

fn fault(failure: impl Borrow<Failure>) -> Fault {
    Fault(ErrorKind::Load, Some(failure.borrow().0))
}

/// Such a load's panic is its caller's. Any other panic is the cache's, and fails the test.
async fn contain<T>(request: impl Future<Output = Result<T, Fault>>) -> Result<T, Fault> {
    match AssertUnwindSafe(request).catch_unwind().await {
        Ok(result) => result,
        Err(panic) if panic.is::<Scripted>() => Err(Fault(ErrorKind::Panicked, None)),
        Err(panic) => resume_unwind(panic),
    }
}
