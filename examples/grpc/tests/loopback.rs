//! The `tonic` feature, as a real client sees it over a socket.

use std::future::pending;
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use cortado::{BoxError, Builder, Cache, StatsEvent};
use grpc_example::{CachedPrices, Price, PriceRequest, Prices, PricesClient, serve};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinHandle;
use tonic::{Code, Request, Response, Status};

/// Turns a hang into a failure, by a clock that a test cannot move.
async fn bounded(test: impl Future<Output = ()>) {
    let (_running, ended) = std::sync::mpsc::channel::<()>();
    let limit = tokio::task::spawn_blocking(move || ended.recv_timeout(Duration::from_secs(60)));
    tokio::select! {
        () = test => {}
        _ = limit => panic!("the test hung"),
    }
}

fn request(product: u32) -> Request<PriceRequest> {
    Request::new(PriceRequest { product })
}

/// Calls on a connection of its own.
fn call(address: SocketAddr, request: Request<PriceRequest>) -> JoinHandle<Result<u32, Status>> {
    tokio::spawn(async move {
        let client = PricesClient::connect(format!("http://{address}")).await;
        Ok(client.unwrap().get_price(request).await?.into_inner().cents)
    })
}

async fn failure(builder: Builder<u32, u32>) -> Status {
    let address = serve(CachedPrices(builder.build().unwrap())).unwrap();
    call(address, request(1)).await.unwrap().unwrap_err()
}

fn failing(error: fn() -> BoxError) -> Builder<u32, u32> {
    Cache::builder().loader_fn(move |_| async move { Err(error()) })
}

fn stuck() -> Builder<u32, u32> {
    Cache::builder().loader_fn(|_| pending())
}

#[tokio::test]
async fn a_loaders_own_status_arrives_whole() {
    bounded(async {
        let status = failure(failing(|| {
            let mut status = Status::with_details(Code::Aborted, "try later", "why".into());
            status.metadata_mut().insert("wait", 5.into());
            status.into()
        }))
        .await;
        assert_eq!(status.code(), Code::Aborted);
        assert_eq!(status.message(), "try later");
        assert_eq!(status.details(), b"why");
        assert_eq!(status.metadata().get("wait").unwrap(), "5");
    })
    .await;
}

#[tokio::test]
async fn no_other_error_or_panic_of_a_loader_reaches_the_client() {
    bounded(async {
        for error in [|| "the secret".into(), || panic!("the secret")] {
            let status = failure(failing(error)).await;
            assert_eq!(status.code(), Code::Internal);
            assert!(!format!("{status:?}").contains("secret"), "{status:?}");
        }
    })
    .await;
}

#[tokio::test]
async fn timeout_overload_and_shutdown_each_have_their_code() {
    bounded(async {
        let status = failure(stuck().load_timeout(Duration::from_millis(1))).await;
        assert_eq!(status.code(), Code::DeadlineExceeded);

        let limited = stuck().max_concurrent_loads(1).max_waiting_loads(0);
        let full = limited.build().unwrap();
        drop(full.refresh(&2));
        let address = serve(CachedPrices(full)).unwrap();
        let status = call(address, request(1)).await.unwrap().unwrap_err();
        assert_eq!(status.code(), Code::ResourceExhausted);

        let runtime = tokio::runtime::Builder::new_current_thread()
            .build()
            .unwrap();
        let ended = runtime.handle().clone();
        runtime.shutdown_background();
        let status = failure(stuck().runtime(ended)).await;
        assert_eq!(status.code(), Code::Unavailable);
        assert_eq!(status.message(), "the service is shutting down");
    })
    .await;
}

/// What happened in the server.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Step {
    Loading,
    Joined,
    /// The method's future is gone, finished or not.
    Left,
}

struct Watched(CachedPrices, mpsc::UnboundedSender<Step>);

#[tonic::async_trait]
impl Prices for Watched {
    async fn get_price(&self, request: Request<PriceRequest>) -> Result<Response<Price>, Status> {
        struct Leaving<'a>(&'a Watched);
        impl Drop for Leaving<'_> {
            fn drop(&mut self) {
                _ = self.0.1.send(Step::Left);
            }
        }
        let _leaving = Leaving(self);
        self.0.get_price(request).await
    }
}

/// A server whose loads wait until the test lets them end.
struct Held {
    address: SocketAddr,
    cache: Cache<u32, u32>,
    steps: mpsc::UnboundedReceiver<Step>,
    open: watch::Sender<bool>,
}

impl Held {
    fn start() -> Self {
        let ((step, steps), (open, opened)) = (mpsc::unbounded_channel(), watch::channel(false));
        let (loading, joined) = (step.clone(), step.clone());
        let cache = Cache::builder()
            .loader_fn(move |_| {
                _ = loading.send(Step::Loading);
                let mut opened = opened.clone();
                async move {
                    opened.wait_for(|open| *open).await?;
                    Ok(Some(42))
                }
            })
            .stats_sink(move |event| {
                if event == StatsEvent::Coalesced {
                    _ = joined.send(Step::Joined);
                }
            })
            .record_stats()
            .build()
            .unwrap();
        let address = serve(Watched(CachedPrices(cache.clone()), step)).unwrap();
        Self {
            address,
            cache,
            steps,
            open,
        }
    }

    async fn expect(&mut self, step: Step) {
        assert_eq!(self.steps.recv().await, Some(step));
    }

    /// Lets the one load end, and checks that it fills the key with no caller's help.
    async fn finish(&self) {
        self.open.send_replace(true);
        while self.cache.peek(&1).is_none() {
            tokio::task::yield_now().await;
        }
        assert_eq!(call(self.address, request(1)).await.unwrap().unwrap(), 42);
        assert_eq!(self.cache.stats().loads(), 1);
    }
}

/// Relays one connection to `server`. Aborting the task cuts it with no goodbye.
async fn wire(server: SocketAddr) -> (SocketAddr, JoinHandle<()>) {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
    let address = listener.local_addr().unwrap();
    let relay = tokio::spawn(async move {
        let (mut near, _) = listener.accept().await.unwrap();
        let mut far = TcpStream::connect(server).await.unwrap();
        _ = tokio::io::copy_bidirectional(&mut near, &mut far).await;
    });
    (address, relay)
}

#[tokio::test]
async fn a_client_that_disconnects_mid_load_harms_no_other() {
    bounded(async {
        let mut server = Held::start();
        let (relayed, relay) = wire(server.address).await;
        let first = call(relayed, request(1));
        server.expect(Step::Loading).await;
        let second = call(server.address, request(1));
        server.expect(Step::Joined).await;

        relay.abort();
        server.expect(Step::Left).await;
        first.await.unwrap().unwrap_err();

        server.finish().await;
        assert_eq!(second.await.unwrap().unwrap(), 42);
    })
    .await;
}

#[tokio::test]
async fn the_key_fills_when_its_only_client_cancels() {
    bounded(async {
        let mut server = Held::start();
        let only = call(server.address, request(1));
        server.expect(Step::Loading).await;
        only.abort();
        server.expect(Step::Left).await;
        server.finish().await;
    })
    .await;
}

#[tokio::test]
async fn a_client_whose_deadline_passes_mid_load_harms_no_other() {
    const DEADLINE: Duration = Duration::from_secs(3_600);
    bounded(async {
        let mut server = Held::start();
        let mut hurried = request(1);
        hurried.set_timeout(DEADLINE);
        let first = call(server.address, hurried);
        server.expect(Step::Loading).await;
        let second = call(server.address, request(1));
        server.expect(Step::Joined).await;

        tokio::time::pause();
        tokio::time::advance(DEADLINE).await;
        tokio::time::resume();
        server.expect(Step::Left).await;
        let status = first.await.unwrap().unwrap_err();
        assert!(status.message().contains("Timeout"), "{status:?}");

        server.finish().await;
        assert_eq!(second.await.unwrap().unwrap(), 42);
    })
    .await;
}

/// `cargo run` would build the dependencies again, without the features that these tests turn on.
#[test]
fn the_example_runs_and_finds_its_own_answers_right() {
    let mut example = std::process::Command::new(env!("CARGO_BIN_EXE_grpc-example"));
    assert!(example.status().unwrap().success());
}
