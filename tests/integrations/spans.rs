//! The spans of loads: whose trace they belong to, and what they say.

use cortado::Builder;
use tokio::time::advance;
use tracing::field::Empty;
use tracing::{Instrument, Span, dispatcher, info_span};

use crate::support::*;
use crate::traces::Traces;

/// A loader that opens a span called `query` once it has been suspended and resumed.
fn querying() -> Builder<u64, u64> {
    numbers().name("prices").loader_fn(|key| async move {
        tokio::task::yield_now().await;
        info_span!("query").in_scope(|| Ok(Some(key)))
    })
}

/// A cache whose keys 1 and 2 are due for a refresh.
async fn due(builder: Builder<u64, u64>) -> Numbers {
    let cache = builder.refresh_after_write(secs(1)).build().unwrap();
    cache.insert(1, 10).await.unwrap();
    cache.insert(2, 20).await.unwrap();
    advance(secs(2)).await;
    cache
}

#[test]
fn a_load_is_below_the_request_that_began_it_and_above_the_loaders_own_spans() {
    paused(async || {
        let ((traces, _guard), cache) = (Traces::capture(), querying().build().unwrap());
        let first = start(cache.get(&1).instrument(info_span!("first")));
        let joiner = cache.get(&1).instrument(info_span!("joiner"));
        assert_eq!(joiner.await.unwrap(), first.await.unwrap());
        let load = traces.only("load");
        assert_eq!(load.fields(), "cache=prices keys=1 outcome=success");
        assert_eq!((load.parent, load.links.len()), (Some("first"), 0));
        assert_eq!(traces.only("query").parent, Some("load"));
        assert!(traces.all().iter().all(|span| span.closed));
    });
}

#[test]
fn get_with_and_an_explicit_refresh_belong_to_their_caller_too() {
    paused(async || {
        let ((traces, _guard), cache) = (Traces::capture(), querying().build().unwrap());
        let own = cache.get_with(&1, || async { info_span!("own").in_scope(|| Ok(1)) });
        own.instrument(info_span!("request")).await.unwrap();
        assert_eq!(traces.only("load").parent, Some("request"));
        assert_eq!(traces.only("own").parent, Some("load"));

        info_span!("admin")
            .in_scope(|| cache.refresh(&1))
            .await
            .unwrap();
        assert_eq!(traces.only("refresh").parent, Some("admin"));
        assert_eq!(traces.only("query").parent, Some("refresh"));
    });
}

#[test]
fn a_blocking_loader_runs_in_the_span_of_its_load() {
    paused(async || {
        let (traces, _guard) = Traces::capture();
        let subscriber = dispatcher::get_default(Clone::clone);
        let builder = numbers().blocking_loader_fn(move |key| {
            dispatcher::with_default(&subscriber, || drop(info_span!("query")));
            Ok(Some(key))
        });
        builder.build().unwrap().get(&1).await.unwrap();
        assert_eq!(traces.only("query").parent, Some("load"));
    });
}

#[test]
fn a_span_tells_how_its_load_failed_but_not_the_errors_text() {
    paused(async || {
        let ((traces, _guard), script) = (Traces::capture(), Script::new());
        let cache = script.builder().load_timeout(secs(1)).build().unwrap();
        let [_failed, _broken, slow] = [&1, &2, &3].map(|key| start(cache.get(key)));
        script.next().await.fail();
        script.next().await.panic();
        slow.await.unwrap_err();
        let fields: Vec<_> = traces
            .named("load")
            .iter()
            .map(|span| span.fields())
            .collect();
        assert_eq!(
            fields,
            [
                "cache=unnamed error=Load keys=1 outcome=failure",
                "cache=unnamed error=Panicked keys=1 outcome=failure",
                "cache=unnamed error=TimedOut keys=1 outcome=timeout",
            ]
        );
    });
}

#[test]
fn a_load_whose_runtime_ends_closes_its_span_as_a_failure() {
    watched(|| {
        let ((traces, _guard), runtime) = (Traces::capture(), paused_runtime());
        let cache = Script::new().builder().build().unwrap();
        runtime.block_on(async { drop(cache.refresh(&1)) });
        drop(runtime);
        let load = traces.only("load");
        assert_eq!(
            load.fields(),
            "cache=unnamed error=Shutdown keys=1 outcome=failure"
        );
        assert!(load.closed);
    });
}

#[test]
fn a_hit_emits_nothing() {
    paused(async || {
        let ((traces, _guard), cache) = (Traces::capture(), querying().build().unwrap());
        cache.insert(1, 10).await.unwrap();
        cache.get(&1).await.unwrap();
        cache.get_all([1]).await.unwrap();
        cache.get_with(&1, || async { Ok(1) }).await.unwrap();
        settle().await;
        assert!(traces.all().is_empty(), "{:?}", traces.all());
    });
}

#[test]
fn a_background_refresh_links_to_its_request_without_keeping_it_open() {
    paused(async || {
        let ((traces, _guard), script) = (Traces::capture(), Script::new());
        let cache = due(script.builder()).await;
        info_span!("request").in_scope(|| cache.get_if_present(&1));
        assert!(traces.only("request").closed);
        script.next().await.fail();
        settle().await;
        let refresh = traces.only("refresh");
        assert_eq!(
            refresh.fields(),
            "cache=unnamed error=Load keys=1 outcome=failure"
        );
        assert_eq!((refresh.parent, refresh.links), (None, vec!["request"]));
        assert!(refresh.closed);
        assert_eq!(traces.only("event").parent, Some("refresh"), "the warning");
    });
}

#[test]
fn a_bulk_call_is_one_span() {
    paused(async || {
        let ((traces, _guard), script) = (Traces::capture(), Script::new());
        let cache = script.bulk_builder().build().unwrap();
        let get = start(cache.get_all([1, 2, 3]).instrument(info_span!("request")));
        script.next().await.answer(10);
        get.await.unwrap();
        let bulk = traces.only("load_all");
        assert_eq!(bulk.fields(), "cache=unnamed keys=3 outcome=success");
        assert_eq!((bulk.parent, bulk.links.len()), (Some("request"), 0));
        assert_eq!(traces.all().len(), 2);
    });
}

#[test]
fn without_load_all_each_keys_load_is_below_the_request() {
    paused(async || {
        let ((traces, _guard), cache) = (Traces::capture(), querying().build().unwrap());
        let get = cache.get_all([1, 2]).instrument(info_span!("request"));
        get.await.unwrap();
        let parents: Vec<_> = traces
            .named("load")
            .iter()
            .map(|span| span.parent)
            .collect();
        assert_eq!(parents, [Some("request"); 2]);
        assert!(
            traces
                .only("load_all")
                .fields()
                .ends_with("outcome=unsupported")
        );
    });
}

#[test]
fn a_batch_is_below_its_first_request_and_links_once_to_each_other() {
    // Sent by the request that fills it, and then by its timer.
    for max_keys in [4, 100] {
        paused(async move || {
            let ((traces, _guard), script) = (Traces::capture(), Script::new());
            let builder = script.bulk_builder().batch_loads(max_keys, millis(5));
            let cache = builder.build().unwrap();
            let (second, third) = (info_span!("second"), info_span!("third"));
            let requests = [info_span!("first"), second.clone(), third, second];
            for (key, request) in (0..).zip(requests) {
                drop(start(cache.get(&key).instrument(request)));
            }
            script.next().await.answer(10);
            settle().await;
            let bulk = traces.only("load_all");
            assert_eq!(
                (bulk.parent, bulk.links),
                (Some("first"), vec!["second", "third"])
            );
            assert!(traces.all().iter().all(|span| span.closed));
        });
    }
}

#[test]
fn a_batch_that_falls_back_gives_each_request_its_own_load() {
    paused(async || {
        let (traces, _guard) = Traces::capture();
        let cache = querying().batch_loads(10, millis(5)).build().unwrap();
        let _first = start(cache.get(&1).instrument(info_span!("first")));
        let _second = start(cache.get(&2).instrument(info_span!("second")));
        cache.get(&3).await.unwrap();
        let parents: Vec<_> = traces
            .named("load")
            .iter()
            .map(|span| span.parent)
            .collect();
        assert_eq!(parents, [Some("first"), Some("second"), None]);
    });
}

#[test]
fn batched_background_refreshes_keep_no_request_open_while_they_gather() {
    paused(async || {
        let ((traces, _guard), script) = (Traces::capture(), Script::new());
        let cache = due(script.bulk_builder().batch_loads(10, millis(5))).await;
        for key in [1, 2] {
            info_span!("request").in_scope(|| cache.get_if_present(&key));
        }
        assert!(traces.named("request").iter().all(|span| span.closed));
        script.next().await.answer(11);
        settle().await;
        let bulk = traces.only("refresh_all");
        assert_eq!((bulk.parent, bulk.links), (None, vec!["refresh"; 2]));
        for refresh in traces.named("refresh") {
            assert_eq!(refresh.fields(), "cache=unnamed keys=1 outcome=success");
            assert_eq!((refresh.closed, refresh.links), (true, vec!["request"]));
        }
    });
}

#[test]
fn with_the_caches_spans_filtered_out_the_loaders_still_join_the_request() {
    paused(async || {
        let (traces, subscriber) = Traces::subscriber(|site| site.target() != "cortado");
        let _guard = dispatcher::set_default(&subscriber);
        let cache = querying().build().unwrap();
        let request = info_span!("request", outcome = Empty);
        cache.get(&1).instrument(request).await.unwrap();
        assert_eq!(traces.only("query").parent, Some("request"));
        assert_eq!(
            traces.only("request").fields(),
            "",
            "its fields are its own"
        );
    });
}

#[test]
fn a_batch_goes_to_its_requests_subscriber_whichever_sends_it() {
    paused(async || {
        let ((others, _guard), script) = (Traces::capture(), Script::new());
        let (traces, subscriber) = Traces::subscriber(|_| true);
        let builder = script.bulk_builder().batch_loads(10, millis(5));
        let cache = builder.build().unwrap();
        let request: Span = dispatcher::with_default(&subscriber, || {
            let request = info_span!("request");
            request.in_scope(|| drop(cache.refresh(&1)));
            request
        });
        let _call = script.next().await;
        assert_eq!(traces.only("load_all").parent, Some("request"));
        assert!(others.all().is_empty());
        drop(request);
    });
}

#[test]
fn a_load_in_its_caller_has_a_span_that_tells_how_it_ended() {
    paused(async || {
        let ((traces, _guard), cache) = (Traces::capture(), due(querying()).await);
        let query = async { info_span!("query").in_scope(|| 7) };
        (cache
            .get_or_load(&3, query)
            .instrument(info_span!("request")))
        .await;
        assert_eq!(traces.only("load").parent, Some("request"));
        assert_eq!(traces.only("query").parent, Some("load"));
        let _ = cache.get_or_load(&4, async { Err::<u64, _>(()) }).await;
        drop(start(cache.get_or_load(&5, std::future::pending::<u64>())));
        let loads = traces.named("load");
        let outcomes = ["outcome=success", "outcome=failure", "outcome=abandoned"];
        assert_eq!(loads.len(), outcomes.len());
        for (load, outcome) in loads.iter().zip(outcomes) {
            assert!(load.fields().contains(outcome), "{}", load.fields());
        }
        (cache
            .get_or_load(&1, async { 7 })
            .instrument(info_span!("request")))
        .await;
        assert_eq!(traces.only("refresh").parent, Some("request"));
    });
}
