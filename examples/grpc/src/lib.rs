//! A gRPC service that answers from a cache.

use std::net::{Ipv4Addr, SocketAddr};

use cortado::{BoxError, Cache};
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;
use tonic::{Request, Response, Status};

pub use proto::prices_client::PricesClient;
pub use proto::prices_server::Prices;
pub use proto::{Price, PriceRequest};

mod proto {
    tonic::include_proto!("prices");
}

/// Prices in cents, by product.
pub struct CachedPrices(pub Cache<u32, u32>);

#[tonic::async_trait]
impl Prices for CachedPrices {
    async fn get_price(&self, request: Request<PriceRequest>) -> Result<Response<Price>, Status> {
        let cents = self.0.get(&request.get_ref().product).await?;
        let cents = cents.ok_or_else(|| Status::not_found("there is no such product"))?;
        Ok(Response::new(Price { cents }))
    }
}

/// Serves on a free loopback port until the runtime ends, and returns the address.
pub fn serve(prices: impl Prices) -> Result<SocketAddr, BoxError> {
    let incoming = TcpIncoming::bind((Ipv4Addr::LOCALHOST, 0).into())?.with_nodelay(Some(true));
    let address = incoming.local_addr()?;
    let service = proto::prices_server::PricesServer::new(prices);
    tokio::spawn(Server::builder().serve_with_incoming(service, incoming));
    Ok(address)
}
