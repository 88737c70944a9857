//! The scenarios. Each body is the same for every cache, and only says what it saw.
//!
//! Those with loads run on paused time, which moves only when every task is waiting. So a sleep
//! there is exact, and the results do not depend on the machine.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep, timeout};

use crate::subject::{Answer, Counter, Entrant, Expiry, Key, Load, Value};

/// What was seen, under the heading of each column.
pub(crate) type Row = Vec<(&'static str, String)>;

const KEY: Key = 7;
const CALLERS: u32 = 50;
const MILLI: Duration = Duration::from_millis(1);
const LOAD_TIME: Duration = Duration::from_millis(100);
const SOURCE_DOWN: &str = "the source is down";

/// Counts as a loader call once it is polled, and gives `answer` when `delay` is over.
fn load(calls: &Counter, delay: impl Future + Send + 'static, answer: Answer) -> Load {
    let calls = calls.clone();
    Box::pin(async move {
        calls.add_one();
        delay.await;
        answer
    })
}

/// Counts from when it is first polled.
async fn slowly() {
    sleep(LOAD_TIME).await;
}

fn show(answer: Answer) -> String {
    answer.map_or_else(|error| error, |value| value.to_string())
}

fn show_held(held: Option<Value>) -> String {
    held.as_deref().unwrap_or("nothing").to_owned()
}

/// Callers arrive steadily, and each gives up before a load could end. No arrival or deadline falls
/// on the same instant as the end of the first load.
pub(crate) async fn impatient_callers(entrant: Entrant) -> Option<Row> {
    let (cache, calls) = ((entrant.plain)(), Counter::default());
    let callers = (0..CALLERS).map(|caller| {
        let cache = Arc::clone(&cache);
        let load = load(&calls, slowly(), Ok("the value".into()));
        tokio::spawn(async move {
            sleep(MILLI * 7 * caller).await;
            let answer = timeout(MILLI * 32, cache.get(KEY, load)).await;
            matches!(answer, Ok(Ok(_)))
        })
    });
    let outcomes = join_all(callers).await.into_iter();
    let answered = outcomes.filter(|outcome| matches!(outcome, Ok(true)));
    sleep(LOAD_TIME * 2).await;
    Some(vec![
        ("Loader calls", calls.get().to_string()),
        ("Callers answered", answered.count().to_string()),
        ("Left in the cache", show_held(cache.held(KEY).await)),
    ])
}

/// Callers miss together while every load fails. Then the source recovers.
pub(crate) async fn shared_failure(entrant: Entrant) -> Option<Row> {
    let (cache, calls, began) = ((entrant.plain)(), Counter::default(), Instant::now());
    let callers = (0..CALLERS).map(|_| {
        let cache = Arc::clone(&cache);
        let load = load(&calls, slowly(), Err(SOURCE_DOWN.to_owned()));
        tokio::spawn(async move { cache.get(KEY, load).await })
    });
    let outcomes = join_all(callers).await.into_iter();
    let told = outcomes.filter(|outcome| matches!(outcome, Ok(Err(e)) if e.contains(SOURCE_DOWN)));
    let (failed_calls, waited) = (calls.get(), began.elapsed());
    let next = cache.get(KEY, load(&calls, slowly(), Ok("the value".into())));
    Some(vec![
        ("Loader calls", failed_calls.to_string()),
        ("Callers given the error", told.count().to_string()),
        ("Longest wait", format!("{} ms", waited.as_millis())),
        ("The next get", show(next.await)),
    ])
}

#[derive(Clone, Copy)]
pub(crate) enum Write {
    Invalidate,
    Insert,
    Clear,
}

/// A load has read "old" and is held at a gate. The source changes to "new", the cache is told, and
/// a second caller asks. The gate opens when they have got as far as they can without it.
pub(crate) async fn write_during_load(entrant: Entrant, write: Write) -> Option<Row> {
    let (cache, calls) = ((entrant.plain)(), Counter::default());
    let (open, gate) = oneshot::channel::<()>();
    let earlier = tokio::spawn({
        let (cache, load) = (Arc::clone(&cache), load(&calls, gate, Ok("old".into())));
        async move { cache.get(KEY, load).await }
    });
    sleep(MILLI).await;
    assert_eq!(calls.get(), 1, "the first load has not begun");

    let (wrote, mut written) = oneshot::channel();
    let later = tokio::spawn({
        let (cache, load) = (Arc::clone(&cache), load(&calls, async {}, Ok("new".into())));
        async move {
            match write {
                Write::Invalidate => cache.invalidate(KEY).await,
                Write::Insert => cache.insert(KEY, "new".into()).await,
                Write::Clear => cache.clear().await,
            }
            _ = wrote.send("no");
            cache.get(KEY, load).await
        }
    });
    sleep(MILLI).await;
    let waited = written.try_recv().unwrap_or("yes");
    // A cache may have dropped the load, and the gate with it.
    _ = open.send(());
    sleep(MILLI).await;

    let (earlier, later) = (earlier.await, later.await);
    Some(vec![
        ("Loader calls", calls.get().to_string()),
        ("Write waited", waited.to_owned()),
        ("Earlier caller got", show(earlier.expect("no panic"))),
        ("Later caller got", show(later.expect("no panic"))),
        ("Left in the cache", show_held(cache.held(KEY).await)),
    ])
}

/// Values expire while nobody calls the cache. This runs in real time, since moka has its own clock.
pub(crate) async fn expiry_without_traffic(entrant: Entrant) -> Option<Row> {
    const VALUES: usize = 100;
    // Looks are counted rather than timed, so that a stalled machine takes no turns from the cache.
    const LOOKS: u32 = 400;
    let (after, reports) = (MILLI * 200, Counter::default());
    let cache = entrant.expiring?(Expiry {
        after,
        reports: reports.clone(),
    });
    let value = Value::from("the value");
    for key in 0..VALUES {
        cache.insert(key as Key, value.clone()).await;
    }
    let deadline = Instant::now() + after;
    sleep(after).await;
    let mut last_report = None;
    for _ in 0..LOOKS {
        if reports.get() == VALUES {
            last_report.get_or_insert(deadline.elapsed());
        }
        sleep(MILLI * 5).await;
    }
    let dropped = VALUES - (Arc::strong_count(&value) - 1);
    let lag = last_report.map_or("not seen".to_owned(), |lag| {
        format!("{} ms", lag.as_millis())
    });
    Some(vec![
        ("Reported", reports.get().to_string()),
        ("All reported within", lag),
        ("Dropped", dropped.to_string()),
        ("A read then finds", show_held(cache.held(0).await)),
    ])
}
