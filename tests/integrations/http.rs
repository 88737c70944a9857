//! An HTTP server and client on loopback.

use std::net::{Ipv4Addr, SocketAddr};

use axum::Router;
use tokio::net::TcpListener;
use tokio::runtime::Builder;
use tokio::task::JoinHandle;

use crate::support::watched;

/// Runs `test` on one thread, in real time and with sockets.
pub(crate) fn networked(test: impl AsyncFnOnce() + Send + 'static) {
    watched(|| {
        let runtime = Builder::new_current_thread().enable_all().build().unwrap();
        runtime.block_on(test());
    });
}

pub(crate) async fn serve(app: Router) -> SocketAddr {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(axum::serve(listener, app).into_future());
    address
}

/// Gets the status and body on a connection of its own, which aborting the task closes.
pub(crate) fn fetch(server: SocketAddr, path: &str) -> JoinHandle<(u16, String)> {
    let client = reqwest::Client::builder().no_proxy().build().unwrap();
    let request = client.get(format!("http://{server}{path}"));
    tokio::spawn(async move {
        let response = request.send().await.unwrap();
        (response.status().as_u16(), response.text().await.unwrap())
    })
}

/// Lets the server and its clients run until `condition` holds.
pub(crate) async fn until(condition: impl Fn() -> bool) {
    while !condition() {
        tokio::time::sleep(std::time::Duration::from_millis(1)).await;
    }
}
