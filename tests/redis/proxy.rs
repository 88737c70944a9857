//! An address in front of a test's own server, which can lag, repeat a commit or lead elsewhere.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use cortado::RedisTier;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc::unbounded_channel;
use tokio::time::{Instant, sleep_until};

use crate::server::{Server, patient};

/// Its tasks end with the test's runtime.
pub(crate) struct Proxy {
    pub(crate) port: u16,
    pub(crate) plan: Arc<Mutex<Plan>>,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Plan {
    /// The port that new connections lead to.
    pub(crate) target: u16,
    /// In each direction.
    pub(crate) lag: Duration,
    /// Has the server run the next commit twice, and passes on only the second reply.
    pub(crate) repeat_commit: bool,
}

impl Proxy {
    pub(crate) async fn to(server: &Server) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let proxy = Self {
            port: listener.local_addr().unwrap().port(),
            plan: Arc::default(),
        };
        proxy.plan.lock().unwrap().target = server.process.port;
        let plan = Arc::clone(&proxy.plan);
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                let target = plan.lock().unwrap().target;
                let server = TcpStream::connect(("127.0.0.1", target)).await.unwrap();
                _ = (client.set_nodelay(true), server.set_nodelay(true));
                let (client, server) = (client.into_split(), server.into_split());
                tokio::spawn(carry(client.0, server.1, Arc::clone(&plan)));
                tokio::spawn(carry(server.0, client.1, Arc::clone(&plan)));
            }
        });
        proxy
    }

    pub(crate) fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.port)
    }

    pub(crate) fn tier(&self) -> RedisTier {
        patient(RedisTier::new(self.url(), "test"))
    }
}

async fn carry(mut from: OwnedReadHalf, mut to: OwnedWriteHalf, plan: Arc<Mutex<Plan>>) {
    let (sender, mut chunks) = unbounded_channel::<(Instant, Vec<u8>)>();
    tokio::spawn(async move {
        while let Some((due, chunk)) = chunks.recv().await {
            sleep_until(due).await;
            _ = to.write_all(&chunk).await;
        }
    });
    let mut buffer = vec![0; 1 << 16];
    while let Ok(length @ 1..) = from.read(&mut buffer).await {
        let (chunk, now) = (&buffer[..length], *plan.lock().unwrap());
        if now.repeat_commit && chunk.windows(8).any(|it| it == b"\ncommit\r") {
            plan.lock().unwrap().repeat_commit = false;
            let mut aside = TcpStream::connect(("127.0.0.1", now.target)).await.unwrap();
            aside
                .write_all(&[chunk, b"QUIT\r\n"].concat())
                .await
                .unwrap();
            aside.read_to_end(&mut Vec::new()).await.unwrap();
        }
        _ = sender.send((Instant::now() + now.lag, chunk.to_vec()));
    }
}
