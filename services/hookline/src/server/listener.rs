//! Opens a listening socket. `[::]` means every address of both families, on any machine.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};

use anyhow::Context;
use socket2::SockRef;
use tokio::net::{TcpListener, TcpSocket};

/// How many connections the kernel holds until they are accepted.
const ACCEPT_QUEUE: u32 = 1024;

/// `key` is the setting that gave the address.
pub async fn bind(key: &str, address: SocketAddr) -> anyhow::Result<TcpListener> {
    let bound = if address.ip() == Ipv6Addr::UNSPECIFIED {
        bind_both_families(address.port()).await
    } else {
        TcpListener::bind(address).await
    };
    bound.with_context(|| format!("cannot listen on {address}: free it, or set another `{key}`"))
}

async fn bind_both_families(port: u16) -> io::Result<TcpListener> {
    let Ok(socket) = TcpSocket::new_v6() else {
        // The kernel has no IPv6.
        return TcpListener::bind((Ipv4Addr::UNSPECIFIED, port)).await;
    };
    // Unless it is set, this follows the machine's `net.ipv6.bindv6only`, and IPv4 could be left out.
    SockRef::from(&socket).set_only_v6(false)?;
    socket.set_reuseaddr(true)?;
    socket.bind((Ipv6Addr::UNSPECIFIED, port).into())?;
    socket.listen(ACCEPT_QUEUE)
}
