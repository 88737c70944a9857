//! The service under test. Its source is simulated, so that the caches are all that differs.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use axum::Router;
use axum::body::Bytes;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::routing::get;
use cortado::BoxError;
use tokio::net::TcpListener;
use tokio::runtime::Runtime;
use tokio::sync::{AcquireError, Semaphore};

const CAPACITY: u64 = 10_000;
const LIFE: Duration = Duration::from_secs(60);
const POOL: usize = 32;
const QUERY_TIME: Duration = Duration::from_millis(1);

pub(crate) fn describe() -> String {
    let workers = std::thread::available_parallelism().map_or(1, usize::from);
    format!(
        "server: axum, sharing {workers} cores with wrk; caches of {CAPACITY} entries that live {LIFE:?}\n\
         source: {POOL} connections, each query a sleep of {QUERY_TIME:?}, rounded up by tokio's timer"
    )
}

#[derive(Clone, Copy)]
pub(crate) enum Contender {
    Uncached,
    Moka,
    Cortado,
}

impl Contender {
    pub(crate) const ALL: [Self; 3] = [Self::Uncached, Self::Moka, Self::Cortado];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Uncached => "none",
            Self::Moka => "moka",
            Self::Cortado => "cortado",
        }
    }
}

struct Source {
    pool: Semaphore,
    queries: AtomicU64,
}

impl Source {
    async fn query(&self, id: u64) -> Result<Bytes, AcquireError> {
        let _connection = self.pool.acquire().await?;
        self.queries.fetch_add(1, Relaxed);
        tokio::time::sleep(QUERY_TIME).await;
        Ok(format!(r#"{{"id":{id},"name":"Blend no. {id}","price_cents":500}}"#).into())
    }
}

enum Products {
    Uncached(Arc<Source>),
    Moka(moka::future::Cache<u64, Bytes>, Arc<Source>),
    Cortado(cortado::Cache<u64, Bytes>),
}

impl Products {
    fn new(contender: Contender, source: Arc<Source>) -> Result<Self, BoxError> {
        Ok(match contender {
            Contender::Uncached => Self::Uncached(source),
            Contender::Moka => {
                let builder = moka::future::Cache::builder().max_capacity(CAPACITY);
                Self::Moka(builder.time_to_live(LIFE).build(), source)
            }
            Contender::Cortado => {
                let builder = cortado::Cache::builder().loader_fn(move |id| {
                    let source = Arc::clone(&source);
                    async move { Ok(Some(source.query(id).await?)) }
                });
                Self::Cortado(
                    builder
                        .maximum_size(CAPACITY)
                        .expire_after_write(LIFE)
                        .build()?,
                )
            }
        })
    }

    async fn get(&self, id: u64) -> Result<Option<Bytes>, BoxError> {
        Ok(match self {
            Self::Uncached(source) => Some(source.query(id).await?),
            Self::Moka(cache, source) => Some(cache.try_get_with(id, source.query(id)).await?),
            Self::Cortado(cache) => cache.get(&id).await?,
        })
    }
}

async fn show(
    State(products): State<Arc<Products>>,
    Path(id): Path<u64>,
) -> Result<Bytes, StatusCode> {
    let found = products.get(id).await;
    let found = found.map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)?;
    found.ok_or(StatusCode::NOT_FOUND)
}

/// Serves until it is dropped.
pub(crate) struct Server {
    address: SocketAddr,
    source: Arc<Source>,
    _runtime: Runtime,
}

impl Server {
    pub(crate) fn start(contender: Contender) -> Result<Self, BoxError> {
        let source = Arc::new(Source {
            pool: Semaphore::new(POOL),
            queries: AtomicU64::new(0),
        });
        let products = Arc::new(Products::new(contender, Arc::clone(&source))?);
        let app = Router::new()
            .route("/products/{id}", get(show))
            .with_state(products);
        let runtime = Runtime::new()?;
        let listener = runtime.block_on(TcpListener::bind((Ipv4Addr::LOCALHOST, 0)))?;
        let address = listener.local_addr()?;
        runtime.spawn(axum::serve(listener, app).into_future());
        Ok(Self {
            address,
            source,
            _runtime: runtime,
        })
    }

    pub(crate) fn address(&self) -> SocketAddr {
        self.address
    }

    pub(crate) fn queries(&self) -> u64 {
        self.source.queries.load(Relaxed)
    }
}
